/* Marks a function of plain loops over arrays. Wider registers change no result: nothing is fused or reordered. */
#if defined(__clang__)
#define VECTORISED
#elif defined(__x86_64__) && defined(__GLIBC__)
#define VECTORISED \
  __attribute__((optimize("tree-vectorize", "no-trapping-math", "fp-contract=off"), target_clones("avx2", "default")))
#else
#define VECTORISED __attribute__((optimize("tree-vectorize", "no-trapping-math", "fp-contract=off")))
#endif
#define INLINE static inline __attribute__((always_inline)) /* for what such loops call */
