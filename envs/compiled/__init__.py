"""The Numba twin of the model. Private: nothing here is part of the public interface."""
