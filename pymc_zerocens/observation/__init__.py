"""What was seen of the compositions. Each kind of observation is one class."""
