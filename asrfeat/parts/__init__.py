"""Objects that are saved, and how they become files and fingerprints."""
