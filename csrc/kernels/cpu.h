#pragma once

#include <stdbool.h>

/* Whether the processor has AVX2 and FMA and the operating system saves their registers. */
bool pg_cpu_has_avx2(void);
