"""Checkpoints as they are published, with tiny random weights."""

import pytest
import torch

WAV2VEC2 = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 16}
WAV2VEC2 |= {"conv_dim": [8] * 3, "conv_stride": [10, 8, 4], "conv_kernel": [10, 8, 4], "conv_bias": True}
WAV2VEC2 |= {"num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 2, "feat_extract_norm": "layer"}
WHISPER = {"d_model": 32, "encoder_layers": 2, "encoder_attention_heads": 2, "encoder_ffn_dim": 16, "init_std": 0.1}
WHISPER |= {"decoder_layers": 1, "decoder_attention_heads": 1, "decoder_ffn_dim": 4, "max_target_positions": 4}
WHISPER |= {"vocab_size": 4, "pad_token_id": 0, "bos_token_id": 1, "eos_token_id": 1, "decoder_start_token_id": 1}


def checkpoint(folder, family="Wav2Vec2", seed=0, dtype=torch.float32, sizes=None, **options):
    transformers = pytest.importorskip("transformers")
    torch.manual_seed(seed)
    sizes = (WHISPER if family == "Whisper" else WAV2VEC2) | (sizes or {})
    network = getattr(transformers, f"{family}Model")(getattr(transformers, f"{family}Config")(**sizes))
    network.to(dtype).save_pretrained(folder, **options)
    return network.float().eval()
