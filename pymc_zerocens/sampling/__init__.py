"""From a specification and a start to draws. Start at run.py."""
