/* All that differs between compilers. The other headers are plain C11.
 *
 * A LOOP is compiled twice, and the processor picks AVX2 with FMA at load time. A WIDE one has a third copy, for
 * AVX-512. The build defines HAVE_TARGET_CLONES if that links. -DNO_VECTORS makes the lanes scalar.
 */
#ifndef RKHSMETAMOD_COMPILER_H
#define RKHSMETAMOD_COMPILER_H

#if defined(__GNUC__) && !defined(NO_VECTORS)
#define LANES 4
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define TOTAL(v) (((v)[0] + (v)[1]) + ((v)[2] + (v)[3]))
#else
#define LANES 1
typedef double lanes;
#define TOTAL(v) (v)
#endif
#define AT(pointer) (*(lanes *)(pointer))

#if defined(HAVE_TARGET_CLONES) && defined(__x86_64__) && !defined(NO_VECTORS)
#ifdef __clang__ /* some releases take "arch=x86-64-v3" without a word, and then never choose it */
#define CLONED __attribute__((target_clones("fma", "default")))
#define WIDE __attribute__((target_clones("avx512f", "fma", "default"))) static inline
#else
#define CLONED __attribute__((target_clones("arch=x86-64-v3", "default")))
#define WIDE __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) static inline
#endif
#ifndef NO_AVX512 /* explicit vectors cannot be cloned to another width, so their loops choose by hand */
#define AVX512 __attribute__((target("avx512f")))
#define HAS_AVX512 __builtin_cpu_supports("avx512f")
typedef double wide_lanes __attribute__((vector_size(64), aligned(8), may_alias));
#endif
#else
#define CLONED
#define WIDE static inline
#endif
#define LOOP CLONED static inline

/* SIMD before a loop lets the compiler vectorise it; SIMD_SUM also lets it reorder the sums that it names. */
#ifdef __GNUC__
#define INLINE __attribute__((always_inline)) static inline
#define PRAGMA(text) _Pragma(#text)
#define SIMD PRAGMA(omp simd)
#define SIMD_SUM(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#else
#define INLINE static inline
#define SIMD
#define SIMD_SUM(...)
#endif

#ifdef _MSC_VER
#define RESTRICT __restrict
#else
#define RESTRICT restrict
#endif

#endif
