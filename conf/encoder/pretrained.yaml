# Whisper's encoder, or one of the wav2vec2 family, under a small network. It needs the ssl extra.
kind: pretrained
model: openai/whisper-base # a name on Hugging Face, or a folder
train: frozen # or top, or all
top_layers: 2 # that train=top trains
layers: auto # whose states get a learnt weighting: a list, all, or auto for four from the upper half
projection: auto # the width that their weighted sum is reduced to
head: tdnnf # the body above it
network: {hidden: auto, bottleneck: auto, layers: 4, width: auto, dropout: auto}
shift: 0.04 # seconds between outputs
masking: auto # the share of the sum's columns that are zeroed, and the most of its frames
by_preset: # what auto means under each preset
  small: {projection: 128, masking: 0.3, network: {hidden: 256, bottleneck: 64, width: 128, dropout: 0.2}}
  large: {projection: 256, masking: 0.15, network: {hidden: 384, bottleneck: 96, width: 192, dropout: 0.1}}
