# One model for each phone.
kind: independent
