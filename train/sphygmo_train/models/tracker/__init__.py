"""Training of the tracker."""
