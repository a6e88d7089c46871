# Whisper's encoder, or one of the wav2vec2 family, under a small network. It needs the ssl extra.
kind: pretrained
model: openai/whisper-base # a name on Hugging Face, or a folder
train: frozen # or top, or all
top_layers: 2 # that train=top trains
layers: auto # whose states get a learnt weighting: a list, all, or auto for four from the upper half
projection: 128 # the width that their weighted sum is reduced to
head: tdnnf # the body above it
network: {hidden: 256, bottleneck: 64, layers: 4, width: 128, dropout: 0.2}
shift: 0.04 # seconds between outputs
masking: 0.3 # the share of the sum's columns that are zeroed, and the most of its frames
