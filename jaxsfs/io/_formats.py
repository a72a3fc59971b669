from ._load import read_contents as read_contents
