"""Models, systems and the reliability functional."""
