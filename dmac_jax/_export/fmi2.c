/* FMI 2.0 for co-simulation. The lines above name the controller.
 *
 * A step that begins on a sample's instant reads the inputs, and sets u. The others leave u as it is.
 * The standard's types are spelled out, so that this compiles without the standard's headers.
 */

#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#define PASTE(a, b) a##b
#define JOIN(a, b) PASTE(a, b)
#if defined(FMI2_FUNCTION_PREFIX)
#define FMI(type, name) type JOIN(FMI2_FUNCTION_PREFIX, fmi2##name)
#elif defined(_WIN32) || defined(__CYGWIN__)
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#elif defined(__GNUC__)
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#else
#define FMI(type, name) type fmi2##name
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3, CO_SIMULATION = 1 };
enum {
    REFERENCE = N_MEASURED,
    APPLIED = REFERENCE + N_OUTPUTS,
    U = APPLIED + N_INPUTS,
    PERIOD = U + N_INPUTS,
    N_REALS
};

/* The start of the importer's table of callbacks. */
typedef struct {
    void (*log)(void *environment, const char *instance, int status, const char *category, const char *message, ...);
    void *(*allocate)(size_t count, size_t size);
    void (*release)(void *memory);
    void (*finished)(void *environment, int status);
    void *environment;
} Callbacks;

/* All that the importer may save and restore. */
typedef struct {
    UNIT(state) controller;
    double reals[N_REALS];
    double start, samples; /* The time of the first sample, and how many there have been. */
    int use_applied;
} Snapshot;

typedef struct {
    Snapshot now;
    Callbacks callbacks;
    char name[128];
} Instance;

static int fail(Instance *unit, const char *message)
{
    if (unit && unit->callbacks.log)
        unit->callbacks.log(unit->callbacks.environment, unit->name, FAILED, "logStatusError", message);
    return FAILED;
}

static int unknown(Instance *unit, size_t count)
{
    return count ? fail(unit, "There is no such variable.") : OK;
}

static void reset(Snapshot *now)
{
    memset(now, 0, sizeof *now);
    UNIT(init)(&now->controller);
    for (int i = 0; i < N_INPUTS; i++) now->reals[APPLIED + i] = now->reals[U + i] = now->controller.memory.u[i];
    now->reals[PERIOD] = SAMPLE_TIME;
}

static void take_sample(Snapshot *now)
{
    UNIT(real) signals[PERIOD];
    for (int i = 0; i < U; i++) signals[i] = (UNIT(real))now->reals[i];
    UNIT(step)(&now->controller, signals, signals + REFERENCE, now->use_applied ? signals + APPLIED : NULL, signals + U);
    for (int i = U; i < PERIOD; i++) now->reals[i] = signals[i];
    now->samples++;
}

FMI(int, DoStep)(Instance *unit, double time, double step, int final)
{
    Snapshot *now = &unit->now;
    const double period = now->reals[PERIOD];
    (void)final;
    if (!(step >= 0)) return fail(unit, "The communication step must not be negative.");
    if (step == 0) return OK;
    if (now->samples == 0) now->start = time;
    if (period > 0) {
        const double due = now->start + now->samples * period, slack = 1e-3 * fmin(step, period);
        if (time + step <= due + slack) return OK;
        if (time + step > due + period + slack)
            return fail(unit, "The communication step passes over a sample. Make it sample_time, or a whole fraction.");
    }
    take_sample(now);
    return OK;
}

FMI(void *, Instantiate)(const char *name, int kind, const char *guid, const char *resources,
    const Callbacks *callbacks, int visible, int logging)
{
    Instance *unit = (Instance *)calloc(1, sizeof(Instance));
    (void)resources, (void)visible, (void)logging;
    if (!unit) return NULL;
    if (callbacks) unit->callbacks = *callbacks;
    if (name) strncpy(unit->name, name, sizeof unit->name - 1);
    if (kind != CO_SIMULATION || !guid || strcmp(guid, GUID)) {
        fail(unit, "This unit is for co-simulation, under the GUID of its own description.");
        free(unit);
        return NULL;
    }
    reset(&unit->now);
    return unit;
}

FMI(int, GetReal)(Instance *unit, const unsigned *which, size_t count, double *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= N_REALS) return unknown(unit, 1);
        values[i] = unit->now.reals[which[i]];
    }
    return OK;
}

FMI(int, SetReal)(Instance *unit, const unsigned *which, size_t count, const double *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= N_REALS) return unknown(unit, 1);
        if (which[i] == PERIOD && !(values[i] >= 0)) return fail(unit, "sample_time must not be negative.");
        unit->now.reals[which[i]] = values[i];
    }
    return OK;
}

FMI(int, GetBoolean)(Instance *unit, const unsigned *which, size_t count, int *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i]) return unknown(unit, 1);
        values[i] = unit->now.use_applied;
    }
    return OK;
}

FMI(int, SetBoolean)(Instance *unit, const unsigned *which, size_t count, const int *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i]) return unknown(unit, 1);
        unit->now.use_applied = values[i] != 0;
    }
    return OK;
}

/* Copies a snapshot into the importer's, which is made if need be. */
static int keep(Instance *unit, const void *snapshot, void **kept)
{
    if (!*kept && !(*kept = malloc(sizeof(Snapshot)))) return fail(unit, "There is no memory for the state.");
    memcpy(*kept, snapshot, sizeof(Snapshot));
    return OK;
}

FMI(int, SerializeFMUstate)(Instance *unit, void *kept, char *bytes, size_t size)
{
    if (size < sizeof(Snapshot)) return fail(unit, "The state does not fit.");
    memcpy(bytes, kept, sizeof(Snapshot));
    return OK;
}

FMI(int, DeSerializeFMUstate)(Instance *unit, const char *bytes, size_t size, void **kept)
{
    return size == sizeof(Snapshot) ? keep(unit, bytes, kept) : fail(unit, "This is no state of this unit.");
}

FMI(int, GetFMUstate)(Instance *unit, void **kept) { return keep(unit, &unit->now, kept); }
FMI(int, SetFMUstate)(Instance *unit, void *kept) { memcpy(&unit->now, kept, sizeof(Snapshot)); return OK; }
FMI(int, FreeFMUstate)(Instance *unit, void **kept) { (void)unit; free(*kept); *kept = NULL; return OK; }
FMI(int, SerializedFMUstateSize)(Instance *unit, void *kept, size_t *size)
{
    (void)unit, (void)kept;
    *size = sizeof(Snapshot);
    return OK;
}

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }
FMI(void, FreeInstance)(Instance *unit) { free(unit); }
FMI(int, Reset)(Instance *unit) { reset(&unit->now); return OK; }

/* What the standard asks for, and this unit has no use for. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NO_VARIABLES(name) \
    FMI(int, name)(Instance *unit, const unsigned *which, size_t count, void *values) { return unknown(unit, count); }
#define NO_STATUS(name) FMI(int, name)(Instance *unit, int kind, void *value) { return DISCARD; }
#define NO_DERIVATIVES(name) \
    FMI(int, name)(Instance *unit, const unsigned *which, size_t count, const int *orders, void *values) \
    { return fail(unit, "This unit has no derivatives."); }

NO_VARIABLES(GetInteger)
NO_VARIABLES(SetInteger)
NO_VARIABLES(GetString)
NO_VARIABLES(SetString)
NO_STATUS(GetStatus)
NO_STATUS(GetRealStatus)
NO_STATUS(GetIntegerStatus)
NO_STATUS(GetBooleanStatus)
NO_STATUS(GetStringStatus)
NO_DERIVATIVES(SetRealInputDerivatives)
NO_DERIVATIVES(GetRealOutputDerivatives)

FMI(int, GetDirectionalDerivative)(Instance *unit, const unsigned *unknowns, size_t n_unknowns, const unsigned *knowns,
    size_t n_knowns, const double *changes, double *results) { return fail(unit, "This unit has no derivatives."); }
FMI(int, SetupExperiment)(Instance *unit, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{ return OK; }
FMI(int, SetDebugLogging)(Instance *unit, int on, size_t count, const char *const *categories) { return OK; }
FMI(int, EnterInitializationMode)(Instance *unit) { return OK; }
FMI(int, ExitInitializationMode)(Instance *unit) { return OK; }
FMI(int, Terminate)(Instance *unit) { return OK; }
FMI(int, CancelStep)(Instance *unit) { return fail(unit, "No step is under way."); }

#ifdef __cplusplus
}
#endif
