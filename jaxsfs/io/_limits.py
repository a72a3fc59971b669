from ._refusal import MAX_ENTRIES as MAX_ENTRIES
