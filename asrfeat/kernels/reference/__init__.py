"""The reference back end: plain torch, for any device. The other back ends are tested against it."""
