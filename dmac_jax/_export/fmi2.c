/* FMI 2.0 for co-simulation. The lines above name the controller.
 *
 * A communication step that begins on a sample's instant reads the inputs, and sets u. If it spans several periods,
 * each takes a sample of the same inputs. A step between two instants leaves u as it is.
 *
 * The functions' names begin with the model's identifier, as the standard asks of sources. For a shared library,
 * which has no prefix, define FMI2_OVERRIDE_FUNCTION_PREFIX.
 */

#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX UNIT()
#endif

/* The importer's header has the last word on names. Without one, the standard's types are spelled out. */
#if defined(__has_include)
#if __has_include("fmi2Functions.h")
#include "fmi2Functions.h"
#define FMI(type, name) type fmi2##name
#endif
#endif

#ifndef FMI
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef int fmi2StatusKind;
typedef struct {
    void (*logger)(void *environment, const char *instance, fmi2Status, const char *category, const char *text, ...);
    void *(*allocateMemory)(size_t count, size_t size);
    void (*freeMemory)(void *memory);
    void (*stepFinished)(void *environment, fmi2Status);
    void *componentEnvironment;
} fmi2CallbackFunctions;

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
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum {
    REFERENCE = N_MEASURED,
    APPLIED = REFERENCE + N_OUTPUTS,
    U = APPLIED + N_INPUTS,
    PERIOD = U + N_INPUTS,
    FALLBACK,
    N_REALS = FALLBACK + N_INPUTS
};
enum { USE_APPLIED, USE_FALLBACK, OUTAGE, N_BOOLEANS };

/* All that the importer may save and restore. */
typedef struct {
    UNIT(state) controller;
    double reals[N_REALS];
    double start, samples; /* The time of the first sample, and how many there have been. */
    int booleans[N_BOOLEANS];
} Snapshot;

typedef struct {
    Snapshot now;
    void (*log)(void *environment, const char *instance, fmi2Status, const char *category, const char *text, ...);
    void *environment;
    int has_warned;
    char name[128];
} Instance;

static Snapshot *now_of(void *unit) { return &((Instance *)unit)->now; }

static fmi2Status say(void *instance, fmi2Status status, const char *text)
{
    Instance *unit = (Instance *)instance;
    const char *category = status == fmi2Error ? "logStatusError" : "logStatusWarning";
    if (unit && unit->log) unit->log(unit->environment, unit->name, status, category, text);
    return status;
}

static fmi2Status fail(void *unit, const char *text) { return say(unit, fmi2Error, text); }
static fmi2Status unknown(void *unit, size_t count) { return count ? fail(unit, "No such variable.") : fmi2OK; }

static void reset(Snapshot *now)
{
    memset(now, 0, sizeof *now);
    UNIT(init)(&now->controller);
    for (int i = 0; i < N_INPUTS; i++)
        now->reals[APPLIED + i] = now->reals[FALLBACK + i] = now->reals[U + i] = now->controller.memory.u[i];
    now->reals[PERIOD] = SAMPLE_TIME;
    now->booleans[OUTAGE] = now->controller.memory.outage_active[0];
}

static void take_sample(void *unit)
{
    Snapshot *now = now_of(unit);
    UNIT(real) signals[N_REALS];
    for (int i = 0; i < N_REALS; i++) signals[i] = (UNIT(real))now->reals[i];
    UNIT(step_with_fallback)(&now->controller, signals, signals + REFERENCE,
        now->booleans[USE_APPLIED] ? signals + APPLIED : NULL, now->booleans[USE_FALLBACK] ? signals + FALLBACK : NULL,
        signals + U);
    for (int i = U; i < PERIOD; i++) now->reals[i] = signals[i];
    if (now->controller.memory.outage_active[0] && !now->booleans[OUTAGE])
        say(unit, fmi2Warning, "An outage begins: there has been no usable sample for too long. While that lasts, u "
            "goes to the fallback, or without one to where the plant last rested.");
    now->booleans[OUTAGE] = now->controller.memory.outage_active[0];
    now->samples++;
}

FMI(fmi2Status, DoStep)(void *unit, double time, double step, int final)
{
    Snapshot *now = now_of(unit);
    const double period = now->reals[PERIOD], slack = 1e-3 * fmin(step, period);
    double due, count = 1;
    (void)final;
    if (!(step >= 0 && isfinite(time + step)))
        return fail(unit, "The communication step must be finite, and not negative.");
    if (step == 0) return fmi2OK;
    if (now->samples == 0) now->start = time;
    if (period > 0) {
        due = now->start + now->samples * period;
        if (time + step <= due + slack) return fmi2OK;
        if (fabs(time - due) > slack)
            return fail(unit, "A sample's instant falls within this communication step. Make the step a whole "
                "fraction of sample_time, or a multiple.");
        count = ceil((time + step - due - slack) / period);
    }
    if (count > 1 && !((Instance *)unit)->has_warned) {
        ((Instance *)unit)->has_warned = 1;
        say(unit, fmi2Warning, "The communication step spans several samples, which all read the same inputs. To "
            "close a loop, make it sample_time or a whole fraction.");
    }
    for (; count > 0; count--) take_sample(unit);
    return fmi2OK;
}

FMI(void *, Instantiate)(const char *name, fmi2Type kind, const char *guid, const char *resources,
    const fmi2CallbackFunctions *callbacks, int visible, int logging)
{
    Instance *unit = (Instance *)calloc(1, sizeof(Instance));
    (void)resources, (void)visible, (void)logging;
    if (!unit) return NULL;
    if (callbacks) unit->log = callbacks->logger, unit->environment = callbacks->componentEnvironment;
    if (name) strncpy(unit->name, name, sizeof unit->name - 1);
    if (kind != fmi2CoSimulation || !guid || strcmp(guid, GUID)) {
        fail(unit, "This unit is for co-simulation, under the GUID of its own description.");
        free(unit);
        return NULL;
    }
    reset(&unit->now);
    return unit;
}

FMI(fmi2Status, GetReal)(void *unit, const unsigned *which, size_t count, double *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= N_REALS) return unknown(unit, 1);
        values[i] = now_of(unit)->reals[which[i]];
    }
    return fmi2OK;
}

FMI(fmi2Status, SetReal)(void *unit, const unsigned *which, size_t count, const double *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= N_REALS) return unknown(unit, 1);
        if (which[i] == PERIOD && SAMPLE_TIME > 0) {
            if (fabs(values[i] - SAMPLE_TIME) <= 1e-6 * SAMPLE_TIME) continue;
            return fail(unit, "The controller's gains and model hold only for the sample_time that it was exported "
                "with. Export it again for another.");
        }
        if (which[i] == PERIOD && !(values[i] >= 0)) return fail(unit, "sample_time must not be negative.");
        now_of(unit)->reals[which[i]] = values[i];
    }
    return fmi2OK;
}

FMI(fmi2Status, GetBoolean)(void *unit, const unsigned *which, size_t count, int *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= N_BOOLEANS) return unknown(unit, 1);
        values[i] = now_of(unit)->booleans[which[i]];
    }
    return fmi2OK;
}

FMI(fmi2Status, SetBoolean)(void *unit, const unsigned *which, size_t count, const int *values)
{
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= N_BOOLEANS) return unknown(unit, 1);
        now_of(unit)->booleans[which[i]] = values[i] != 0;
    }
    return fmi2OK;
}

/* Copies a snapshot into the importer's, which is made if need be. */
static fmi2Status keep(void *unit, const void *snapshot, void **kept)
{
    if (!*kept && !(*kept = malloc(sizeof(Snapshot)))) return fail(unit, "There is no memory for the state.");
    memcpy(*kept, snapshot, sizeof(Snapshot));
    return fmi2OK;
}

FMI(fmi2Status, SerializeFMUstate)(void *unit, void *kept, char *bytes, size_t size)
{
    if (!kept || size < sizeof(Snapshot)) return fail(unit, "There is no state, or it does not fit.");
    memcpy(bytes, kept, sizeof(Snapshot));
    return fmi2OK;
}

/* Unlike GetFMUstate, this always makes a new state, whatever the importer's pointer held. */
FMI(fmi2Status, DeSerializeFMUstate)(void *unit, const char *bytes, size_t size, void **kept)
{
    *kept = NULL;
    return size == sizeof(Snapshot) ? keep(unit, bytes, kept) : fail(unit, "This is no state of this unit.");
}

FMI(fmi2Status, GetFMUstate)(void *unit, void **kept) { return keep(unit, now_of(unit), kept); }

FMI(fmi2Status, SetFMUstate)(void *unit, void *kept)
{
    if (!kept) return fail(unit, "There is no state to set.");
    memcpy(now_of(unit), kept, sizeof(Snapshot));
    return fmi2OK;
}

FMI(fmi2Status, FreeFMUstate)(void *unit, void **kept)
{
    (void)unit;
    if (kept) free(*kept), *kept = NULL;
    return fmi2OK;
}

FMI(fmi2Status, SerializedFMUstateSize)(void *unit, void *kept, size_t *size)
{
    (void)unit, (void)kept;
    *size = sizeof(Snapshot);
    return fmi2OK;
}

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }
FMI(void, FreeInstance)(void *unit) { free(unit); }
FMI(fmi2Status, Reset)(void *unit) { reset(now_of(unit)); return fmi2OK; }

/* What the standard asks for, and this unit has no use for. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NO_VARIABLES(name, type) \
    FMI(fmi2Status, name)(void *unit, const unsigned *which, size_t count, type *values) \
    { return unknown(unit, count); }
#define NO_STATUS(name, type) \
    FMI(fmi2Status, name)(void *unit, fmi2StatusKind kind, type *value) { return fmi2Discard; }
#define NO_DERIVATIVES(name, type) \
    FMI(fmi2Status, name)(void *unit, const unsigned *which, size_t count, const int *orders, type *values) \
    { return fail(unit, "This unit has no derivatives."); }

NO_VARIABLES(GetInteger, int)
NO_VARIABLES(SetInteger, const int)
NO_VARIABLES(GetString, const char *)
NO_VARIABLES(SetString, const char *const)
NO_STATUS(GetStatus, fmi2Status)
NO_STATUS(GetRealStatus, double)
NO_STATUS(GetIntegerStatus, int)
NO_STATUS(GetBooleanStatus, int)
NO_STATUS(GetStringStatus, const char *)
NO_DERIVATIVES(SetRealInputDerivatives, const double)
NO_DERIVATIVES(GetRealOutputDerivatives, double)

FMI(fmi2Status, GetDirectionalDerivative)(void *unit, const unsigned *unknowns, size_t n_unknowns,
    const unsigned *knowns, size_t n_knowns, const double *changes, double *results)
{ return fail(unit, "This unit has no derivatives."); }
FMI(fmi2Status, SetupExperiment)(void *unit, int has_tolerance, double tolerance, double start, int has_stop,
    double stop) { return fmi2OK; }
FMI(fmi2Status, SetDebugLogging)(void *unit, int on, size_t count, const char *const *categories) { return fmi2OK; }
FMI(fmi2Status, EnterInitializationMode)(void *unit) { return fmi2OK; }
FMI(fmi2Status, ExitInitializationMode)(void *unit) { return fmi2OK; }
FMI(fmi2Status, Terminate)(void *unit) { return fmi2OK; }
FMI(fmi2Status, CancelStep)(void *unit) { return fail(unit, "No step is under way."); }

#ifdef __cplusplus
}
#endif
