"""From text to terms, from terms to design matrices, and the state that new rows need."""
