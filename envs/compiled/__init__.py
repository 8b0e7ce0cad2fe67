"""The model, compiled with Numba. Private: nothing here is part of the public interface."""
