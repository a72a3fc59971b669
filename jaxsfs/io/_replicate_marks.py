from ._fs import digest as digest
from ._fs import marked_digest as marked_digest
from ._fs import replicate_mark as replicate_mark
