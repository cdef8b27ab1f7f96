"""pandapipes nets, in and out."""
