/* Macros that hide the differences between compilers and processors, so that the other headers are plain C11.
 *
 * They give a portable vector type, functions that are compiled for several instruction sets, and SIMD pragmas.
 * The build defines HAVE_TARGET_CLONES if such functions link. Building with -DNO_VECTORS makes the vectors scalar.
 */
#ifndef RKHSMETAMOD_COMPILER_H
#define RKHSMETAMOD_COMPILER_H

/* `lanes` is a vector of LANES doubles, on which + and * act entry by entry. SUM_LANES adds up its entries. */
#if defined(__GNUC__) && !defined(NO_VECTORS)
#define LANES 4
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define SUM_LANES(v) (((v)[0] + (v)[1]) + ((v)[2] + (v)[3]))
#else
#define LANES 1
typedef double lanes;
#define SUM_LANES(v) (v)
#endif

/* The LANES doubles that start at `pointer`, as one vector that can be read or assigned. It need not be aligned. */
#define AT(pointer) (*(lanes *)(pointer))

/* A function marked LOOP is compiled twice: for any x86-64, and for AVX2 with fused multiply-add. A function marked
 * WIDE_LOOP has a third copy, for AVX-512. The best copy for the processor is chosen when the module is loaded. */
#if defined(HAVE_TARGET_CLONES) && defined(__x86_64__) && !defined(NO_VECTORS)
#ifdef __clang__ /* Some releases accept "arch=x86-64-v3" but never choose that copy, so name the features instead. */
#define CLONED __attribute__((target_clones("fma", "default")))
#define WIDE_LOOP __attribute__((target_clones("avx512f", "fma", "default"))) static inline
#else
#define CLONED __attribute__((target_clones("arch=x86-64-v3", "default")))
#define WIDE_LOOP __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) static inline
#endif
/* Cloning cannot widen an explicit vector type. A loop that wants eight lanes is therefore compiled a second time
 * with `wide_lanes` and the attribute AVX512, and its caller tests HAS_AVX512. */
#ifndef NO_AVX512
#define AVX512 __attribute__((target("avx512f")))
#define HAS_AVX512 __builtin_cpu_supports("avx512f")
typedef double wide_lanes __attribute__((vector_size(64), aligned(8), may_alias));
#endif
#else
#define CLONED
#define WIDE_LOOP static inline
#endif
#define LOOP CLONED static inline

/* An INLINE function is always inlined, so it takes on its caller's instruction set and constant arguments.
 * SIMD before a loop lets the compiler vectorise the loop. SIMD_SUM also lets it reorder the sums that are named. */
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
