"""The one intake: users' tables and columns, and what is valid."""
