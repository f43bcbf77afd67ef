"""Formula and table in; model, draws and answers out."""
