# MOVED tideover.traces.signatures
# ruff: noqa
from .signatures import rounded_fingerprint as rounded_fingerprint
from .signatures import rounded_facts as rounded_facts
from .signatures import told_apart_by_rounding as told_apart_by_rounding
