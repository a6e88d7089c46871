# No grammar: every word of the vocabulary is as likely as any other.
kind: none
max_active: 800 # phones in the beam at once, if the vocabulary has over 5,000 words
