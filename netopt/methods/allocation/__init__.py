"""Methods that keep an allocation's constraint."""
