#pragma once

#include <stdbool.h>

/* Whether the processor has AVX2 and FMA and the operating system saves their registers. */
bool pg_cpu_has_avx2(void);

/* Lowers the flags that 0 / 0, NaN and the like have raised. NumPy lowers any that it finds before
 * each operation, in a way that takes five times as long. */
void pg_clear_faults(void);
