"""The target's orbit from a catalogue: two-line elements, or OMM as JSON, XML, CSV or KVN.

Each format's reader gives element sets. `objects` keeps those of one object, `latest` takes the
last of them in time, and `orbit` converts it. `catalogue` joins these steps.
"""
