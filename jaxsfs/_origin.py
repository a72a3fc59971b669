from ._spectrum import Origin as Origin
