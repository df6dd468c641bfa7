"""From a candidate V to its certificate, or to the cases on which it fails."""
