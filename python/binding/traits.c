/* What Fortran asks of a session in order to skip work that nobody would see. */
#include "session.h"

int thalweg_is_observed(const Session *session) { return session->observer != NULL; }

/* A Python function gets a copy of x, but a compiled one gets the very array that Fortran gave. */
int thalweg_copies_x(const Session *session)
{
    for (Py_ssize_t i = 0; i < session->count; i++) {
        if (session->callbacks[i].compiled) return 0;
    }
    return 1;
}
