"""Labels for the objects that users write."""

import re


class Named:
    """A mixin whose ``repr`` is the class and its public attributes, without memory addresses.

    Stored studies identify objects by this text, so it must be the same in every process.
    """

    def __repr__(self) -> str:
        public = ((name, value) for name, value in vars(self).items() if not name.startswith("_"))
        settings = ", ".join(f"{name}={value!r}" for name, value in public)
        return f"{type(self).__name__}({re.sub(' at 0x[0-9a-f]+', '', settings)})"
