# @package emission
# For emission=lfmmi on a GPU, as +emission/size=large: about the size of Kaldi's tuned network. It has not been run.
networks:
  tdnnf: {hidden: 768, bottleneck: 96, layers: 12, width: 192}
descent: {epochs: 30, batch_size: 128}
