/* The explicit Newmark step, fused into two passes over the nodes. kernel.py loads it, describes
   the data, and holds the same loops in NumPy for machines without a compiler. */
#include <stdint.h>

#if defined(__x86_64__)
#include <xmmintrin.h>
/* The front of a wave is a trail of subnormal numbers, which many processors are slow at. */
#define FLUSH_SUBNORMALS const unsigned int mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define KEEP_SUBNORMALS _mm_setcsr(mode)
#else
#define FLUSH_SUBNORMALS
#define KEEP_SUBNORMALS
#endif

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define EXPORTED __attribute__((target_clones("fma", "default")))
#else
#define EXPORTED
#endif
#define INLINE static inline __attribute__((always_inline))

typedef struct {
    int64_t width;           /* unknowns per node: 1, 2 or 3 */
    const int32_t *stencil;  /* for each node */
    const int64_t *starts;   /* for each stencil, its first block */
    const int32_t *offsets;  /* for each block, its column's node less its row's */
    const double *blocks;    /* width x width each, by rows */
    const double *mass, *damping, *yielding;  /* yielding = 1 / (m + gamma h c), 0 if held */
    double h, gamma;
} Body;

INLINE void elastic_force(const Body *body, const int width, int64_t node, const double *u,
                          double *restrict out)
{
    double sums[9] = {0};
    const int32_t stencil = body->stencil[node];
    const int64_t end = body->starts[stencil + 1];
    for (int64_t k = body->starts[stencil]; k < end; k++) {
        const double *x = u + width * (node + body->offsets[k]);
        const double *block = body->blocks + width * width * k;
        for (int i = 0; i < width; i++)
            for (int j = 0; j < width; j++)
                sums[width * i + j] += block[width * i + j] * x[j];
    }
    for (int i = 0; i < width; i++) {
        out[i] = sums[width * i];
        for (int j = 1; j < width; j++)
            out[i] += sums[width * i + j];
    }
}

INLINE void kick_nodes(const Body *shared, const int width, const int measures,
                       const int32_t *nodes, int64_t count, const double *restrict u,
                       double *restrict v, double *restrict a, const double *restrict force,
                       double *restrict squares)
{
    const Body body = *shared;
    const double gamma_h = body.gamma * body.h;
    double kinetic = 0, strain = 0, inertial = 0, moved = 0;
    for (int64_t n = 0; n < count; n++) {
        const int64_t node = nodes ? nodes[n] : n;
        double elastic[3];
        elastic_force(&body, width, node, u, elastic);
        for (int i = 0; i < width; i++) {
            const int64_t dof = width * node + i;
            double net = force[dof] - elastic[i];
            if (body.damping)
                net -= body.damping[dof] * v[dof];
            a[dof] = net * body.yielding[dof];
            v[dof] += gamma_h * a[dof];
            if (measures) {
                kinetic += body.mass[dof] * v[dof] * v[dof];
                strain += u[dof] * elastic[i];
                inertial += body.mass[dof] * a[dof] * a[dof];
                moved += u[dof] * u[dof];
            }
        }
    }
    if (measures)
        squares[0] = kinetic, squares[1] = strain, squares[2] = inertial, squares[3] = moved;
}

/* In each function `nodes` lists the `count` nodes to visit; NULL means the first `count`. */

EXPORTED void drift(const Body *body, const int32_t *nodes, int64_t count, double *restrict u,
                    double *restrict v, const double *restrict a)
{
    const double h = body->h, old_u = h * h / 2, old_v = (1 - body->gamma) * h;
    const int64_t width = body->width;
    FLUSH_SUBNORMALS;
#define MOVE(dof) u[dof] += h * v[dof] + old_u * a[dof], v[dof] += old_v * a[dof]
    if (!nodes)
        for (int64_t dof = 0; dof < width * count; dof++)
            MOVE(dof);
    else
        for (int64_t n = 0; n < count; n++)
            for (int64_t dof = width * nodes[n]; dof < width * (nodes[n] + 1); dof++)
                MOVE(dof);
    KEEP_SUBNORMALS;
}

EXPORTED void kick(const Body *body, const int32_t *nodes, int64_t count, const double *u,
                   double *v, double *a, const double *force, double *squares)
{
    FLUSH_SUBNORMALS;
#define KICK(width) (squares ? kick_nodes(body, width, 1, nodes, count, u, v, a, force, squares) \
                             : kick_nodes(body, width, 0, nodes, count, u, v, a, force, 0))
    body->width == 1 ? KICK(1) : body->width == 2 ? KICK(2) : KICK(3);
    KEEP_SUBNORMALS;
}

EXPORTED void product(const Body *body, const int32_t *nodes, int64_t count, const double *u,
                      double *out)
{
    for (int64_t n = 0; n < count; n++) {
        const int64_t node = nodes ? nodes[n] : n;
#define FORCE(width) elastic_force(body, width, node, u, out + width * node)
        body->width == 1 ? FORCE(1) : body->width == 2 ? FORCE(2) : FORCE(3);
    }
}
