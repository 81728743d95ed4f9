"""Making a process's peak memory that of the next solve alone."""

import gc

from dlp.engine.allocator import return_memory


def forget_peak() -> bool:
    """Lower the recorded peak to what is resident now. Returns False where only Linux could."""
    gc.collect()
    return_memory()
    try:
        with open("/proc/self/clear_refs", "w") as control:
            control.write("5")  # see proc(5): this value touches nothing but the peak
    except OSError:
        return False
    return True
