"""Design-based intervals for weighted, clustered and stratified samples."""
