/* The error handler's state. It is in C because Fortran has no thread-local storage without
 * OpenMP, and the library must not depend on how its caller makes threads. */
#include <stdatomic.h>

#include "thread_state.h"

enum { SETTINGS = 16 };

static _Thread_local int last_error[2];

/* A setting of zero has not been made. A thread follows the program's first thread in those that
 * it has not made itself, so one call of ERSET before a parallel region covers the region. */
static _Thread_local int own[SETTINGS];
static atomic_int inherited[SETTINGS];
static _Thread_local int is_first_thread;

__attribute__((constructor)) static void mark_first_thread(void) { is_first_thread = 1; }

int thalweg_is_first_thread(void) { return is_first_thread; }

void thalweg_set_error(int type, int code)
{
    last_error[0] = type;
    last_error[1] = code;
}

int thalweg_error_type(void) { return last_error[0]; }

int thalweg_error_code(void) { return last_error[1]; }

void thalweg_set_setting(int index, int value)
{
    own[index] = value;
    if (is_first_thread) inherited[index] = value;
}

int thalweg_setting(int index) { return own[index] ? own[index] : inherited[index]; }
