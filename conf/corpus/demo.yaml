# A small synthetic corpus that ships with the package. Its results say nothing about real speech.
name: demo
root: null
