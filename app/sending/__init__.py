"""What a sender may do with a file besides sending it: look at it first, and correct it later."""
