"""What `import asrfeat` offers. The commands call the same functions."""
