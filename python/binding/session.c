/* The Session type, its life cycle during a solve, and the extension module that holds it. */
#define THALWEG_IMPORTS_NUMPY
#include "session.h"

#include <time.h>

/* Seconds between looks for Ctrl-C while the GIL is released: taking it back may mean waiting. */
static const double SIGNAL_INTERVAL = 0.1;

static double seconds(void)
{
    struct timespec now;
#ifdef CLOCK_MONOTONIC_COARSE
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void keep_error(Session *session)
{
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    if (traceback) PyException_SetTraceback(value, traceback);
    if (!session->error) session->error = Py_XNewRef(value);
    Py_XDECREF(type);
    Py_XDECREF(value);
    Py_XDECREF(traceback);
}

void thalweg_no_memory(Session *session)
{
    int was_released = hold_gil(session);
    PyErr_SetString(PyExc_MemoryError, "There is not enough memory for a problem of this size.");
    keep_error(session);
    drop_gil(session, was_released);
}

int check_signals(const Session *session)
{
    if (!session->cancelled) return PyErr_CheckSignals();
    PyErr_SetNone(PyExc_KeyboardInterrupt);
    return -1;
}

int thalweg_interrupted(Session *session)
{
    if (session->released) {
        double now = seconds();
        if (now - session->last_signal_check < SIGNAL_INTERVAL) return session->error != NULL;
        session->last_signal_check = now;
    }
    int was_released = hold_gil(session);
    if (check_signals(session) < 0) keep_error(session);
    drop_gil(session, was_released);
    return session->error != NULL;
}

/* Release the GIL, unless a function needs it at every evaluation. */
void thalweg_begin(Session *session)
{
    for (Py_ssize_t i = 0; i < session->count; i++) {
        if (session->callbacks[i].callable && !session->callbacks[i].compiled) return;
    }
    session->last_signal_check = seconds();
    drop_gil(session, !session->released);
}

void thalweg_end(Session *session)
{
    hold_gil(session);
}

static PyObject *or_null(PyObject *object) { return object == Py_None ? NULL : object; }

/* The items of a description: see Callback in _callbacks.py. */
enum { NAME, CALLABLE, ARGS, ADDRESS, DATA, STYLE, IS_SINGLE, OWNER, ITEMS };

static int read_description(PyObject *description, Callback *callback)
{
    if (description == Py_None) return 0;
    PyObject **item = PyTuple_Check(description) && PyTuple_GET_SIZE(description) == ITEMS
                          ? PySequence_Fast_ITEMS(description) : NULL;
    if (!item || !PyUnicode_Check(item[NAME]) || !PyTuple_Check(item[ARGS])) {
        PyErr_Format(PyExc_TypeError, "%R does not describe a callback", description);
        return -1;
    }
    callback->name = item[NAME];
    callback->callable = or_null(item[CALLABLE]);
    callback->args = item[ARGS];
    callback->compiled = (CompiledFunction)PyLong_AsVoidPtr(item[ADDRESS]);
    callback->data = PyLong_AsVoidPtr(item[DATA]);
    callback->style = (int)PyLong_AsLong(item[STYLE]);
    callback->is_single = PyObject_IsTrue(item[IS_SINGLE]);
    return PyErr_Occurred() ? -1 : 0;
}

static int read_callbacks(Session *session)
{
    Py_ssize_t count = PyTuple_GET_SIZE(session->descriptions);
    session->callbacks = PyMem_Calloc((size_t)count + 1, sizeof(Callback));
    if (!session->callbacks) return PyErr_NoMemory(), -1;
    session->count = count;
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *description = PyTuple_GET_ITEM(session->descriptions, i);
        if (read_description(description, &session->callbacks[i]) < 0) return -1;
    }
    return 0;
}

/* An exception's traceback may lead back here. The cycle is broken at the frame, so no tp_clear. */
static int session_traverse(PyObject *self, visitproc visit, void *arg)
{
    Session *session = (Session *)self;
    for (Py_ssize_t i = 0; i < session->option_count; i++) Py_VISIT(session->options[i].value);
    Py_VISIT(session->result);
    Py_VISIT(session->descriptions);
    Py_VISIT(session->observer);
    Py_VISIT(session->lookahead);
    Py_VISIT(session->error);
    return 0;
}

static void session_dealloc(PyObject *self)
{
    Session *session = (Session *)self;
    PyObject_GC_UnTrack(self);
    for (Py_ssize_t i = 0; i < session->count; i++) {
        Py_XDECREF(session->callbacks[i].pending);
        Py_XDECREF(session->callbacks[i].pending_x);
    }
    release_options(session);
    PyMem_Free(session->callbacks);
    Py_XDECREF(session->result);
    Py_XDECREF(session->descriptions);
    Py_XDECREF(session->observer);
    Py_XDECREF(session->lookahead);
    Py_XDECREF(session->error);
    Py_TYPE(self)->tp_free(self);
}

/* The arguments are read by hand, since PyArg_ParseTuple would take most of the time. */
static PyObject *session_new(PyObject *type, PyObject *const *args, size_t count, PyObject *names)
{
    enum { RESULT, CALLBACKS, OPTIONS, OBSERVER, LOOKAHEAD, ARGUMENTS };
    if (names || PyVectorcall_NARGS(count) < ARGUMENTS || !PyDict_Check(args[RESULT]) ||
        !PyTuple_Check(args[CALLBACKS]) || !PyDict_Check(args[OPTIONS])) {
        return PyErr_Format(PyExc_TypeError, "expected %s", ((PyTypeObject *)type)->tp_doc);
    }
    Session *session = (Session *)PyType_GenericAlloc((PyTypeObject *)type, 0);
    if (!session) return NULL;
    session->result = Py_NewRef(args[RESULT]);
    session->descriptions = Py_NewRef(args[CALLBACKS]);
    session->observer = Py_XNewRef(or_null(args[OBSERVER]));
    session->lookahead = Py_XNewRef(or_null(args[LOOKAHEAD]));
    if (read_callbacks(session) < 0 || read_options(session, args[OPTIONS]) < 0) Py_CLEAR(session);
    return (PyObject *)session;
}

/* f2py passes a session to Fortran as this integer. */
static PyObject *session_address(PyObject *self) { return PyLong_FromVoidPtr(self); }

static PyObject *session_take_error(PyObject *self, PyObject *Py_UNUSED(unused))
{
    Session *session = (Session *)self;
    PyObject *error = session->error;
    session->error = NULL;
    if (error) return error;
    /* An option that Fortran never asked for would be silently ignored. */
    for (Py_ssize_t i = 0; i < session->option_count; i++) {
        if (session->options[i].was_read) continue;
        return PyErr_Format(PyExc_SystemError, "option %R was not read", session->options[i].name);
    }
    Py_RETURN_NONE;
}

/* Only the main thread sees Ctrl-C, so it passes the news to the sessions of other threads. */
static PyObject *session_cancel(PyObject *self, PyObject *Py_UNUSED(unused))
{
    ((Session *)self)->cancelled = 1;
    Py_RETURN_NONE;
}

static PyMethodDef session_methods[] = {
    {"cancel", session_cancel, METH_NOARGS, "End the run as Ctrl-C would, from any thread."},
    {"take_error", session_take_error, METH_NOARGS, "Hand over the exception that ended the run."},
    {NULL, NULL, 0, NULL},
};

static PyNumberMethods session_number = {.nb_int = session_address};

static PyTypeObject session_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "thalweg._core.Session",
    .tp_doc = "Session(result, callbacks, options, observer, lookahead)",
    .tp_basicsize = sizeof(Session),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_traverse = session_traverse,
    .tp_free = PyObject_GC_Del,
    .tp_vectorcall = session_new,
    .tp_dealloc = session_dealloc,
    .tp_methods = session_methods,
    .tp_as_number = &session_number,
};

/* f2py's own initializer, renamed by the build. */
PyObject *initialize_wrappers(void);

PyMODINIT_FUNC PyInit__core(void)
{
    import_array();
    PyObject *module = initialize_wrappers();
    if (module && PyModule_AddType(module, &session_type) < 0) Py_CLEAR(module);
    PyObject *fields = module ? new_fields_type() : NULL;
    if (!fields || PyModule_AddType(module, (PyTypeObject *)fields) < 0) Py_CLEAR(module);
    Py_XDECREF(fields);
    if (module && PyModule_AddFunctions(module, shortcuts) < 0) Py_CLEAR(module);
    return module;
}
