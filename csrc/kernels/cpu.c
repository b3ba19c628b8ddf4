#include "kernels/cpu.h"

#if defined(_M_X64) && defined(_MSC_VER)
#include <intrin.h>

static void cpuid(int leaf, unsigned registers[4]) {
    __cpuidex((int *)registers, leaf, 0);
}

static unsigned saved_registers(void) {
    return (unsigned)_xgetbv(0);
}

#elif defined(__x86_64__)
#include <cpuid.h>
#include <xmmintrin.h>

static void cpuid(int leaf, unsigned registers[4]) {
    __cpuid_count(leaf, 0, registers[0], registers[1], registers[2], registers[3]);
}

static unsigned saved_registers(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

bool pg_cpu_has_avx2(void) {
#if defined(_M_X64) || defined(__x86_64__)
    const unsigned fma_xsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5, xmm_ymm = 6;
    unsigned registers[4];
    cpuid(0, registers);
    if (registers[0] < 7)
        return false;
    cpuid(1, registers);
    if ((registers[2] & fma_xsave_avx) != fma_xsave_avx || (saved_registers() & xmm_ymm) != xmm_ymm)
        return false;
    cpuid(7, registers);
    return (registers[1] & avx2) != 0;
#else
    return false;
#endif
}

void pg_clear_faults(void) {
#if defined(_M_X64) || defined(__x86_64__)
    const unsigned faults =
        _MM_EXCEPT_INVALID | _MM_EXCEPT_DIV_ZERO | _MM_EXCEPT_OVERFLOW | _MM_EXCEPT_UNDERFLOW;
    _mm_setcsr(_mm_getcsr() & ~faults);
#endif
}
