class Mapping:
    def __init__(self, descriptor: int, offset: int, size: int, writable: bool = False) -> None: ...
    def __buffer__(self, flags: int) -> memoryview: ...
    def fill(self) -> None:
        """Read every page in now."""
    def release(self) -> None:
        """Hand the pages back to the file. They return when they are next touched, so any thread may call this."""
