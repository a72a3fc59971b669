"""Results in folders.

`_stored` has `save` and `load`, and `_folder` says which files a result has and which may be replaced. `_record` is
the format of `result.json`, and `_earlier` reads what earlier releases wrote in it. The rest write one file each.
"""
