"""The one format of saved state, for files and for Kafka's changelog topics. docs/state.md describes it."""

from tickvar.state.arrays import Array, Arrays, load_arrays, require, saved_arrays
from tickvar.state.format import VERSION, Envelope, NewerVersionError, Saved, check_settings, decode, encode, loading
