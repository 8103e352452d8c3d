"""The work behind what operators read before they act or approve."""
