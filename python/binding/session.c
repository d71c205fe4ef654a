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

PyObject *new_vector(int n, const double *x)
{
    npy_intp size = n;
    PyObject *vector = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    if (vector && n) memcpy(PyArray_DATA((PyArrayObject *)vector), x, (size_t)n * sizeof(double));
    return vector;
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
    double now = seconds();
    if (now - session->last_signal_check >= SIGNAL_INTERVAL) {
        session->last_signal_check = now;
        int was_released = hold_gil(session);
        if (check_signals(session) < 0) keep_error(session);
        drop_gil(session, was_released);
    }
    return session->error != NULL;
}

/* Release the GIL, unless a function needs it at every evaluation. */
void thalweg_begin(Session *session)
{
    session->last_signal_check = seconds();
    for (Py_ssize_t i = 0; i < session->count; i++) {
        if (session->callbacks[i].callable && !session->callbacks[i].compiled) return;
    }
    drop_gil(session, !session->released);
}

void thalweg_end(Session *session) { hold_gil(session); }

static PyObject *or_null(PyObject *object) { return object == Py_None ? NULL : object; }

/* A description is None, or (name, callable or None, args, address, data), which may go on with a
 * style other than the session's, is_single, and an object that keeps the pointers valid. */
static int read_description(PyObject *description, int style, Callback *callback)
{
    if (description == Py_None) return 0;
    PyObject *callable, *address, *data, *owner;
    callback->style = style;
    if (!PyArg_ParseTuple(description, "UOO!OO|ipO", &callback->name, &callable, &PyTuple_Type,
                          &callback->args, &address, &data, &callback->style, &callback->is_single,
                          &owner)) {
        return -1;
    }
    callback->callable = or_null(callable);
    callback->compiled = (CompiledFunction)PyLong_AsVoidPtr(address);
    callback->data = PyLong_AsVoidPtr(data);
    return PyErr_Occurred() ? -1 : 0;
}

static void session_dealloc(PyObject *self)
{
    Session *session = (Session *)self;
    for (Py_ssize_t i = 0; i < session->count; i++) {
        Py_XDECREF(session->callbacks[i].pending);
        Py_XDECREF(session->callbacks[i].pending_x);
    }
    PyMem_Free(session->callbacks);
    Py_XDECREF(session->result);
    Py_XDECREF(session->descriptions);
    Py_XDECREF(session->options);
    Py_XDECREF(session->observer);
    Py_XDECREF(session->lookahead);
    Py_XDECREF(session->error);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *session_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *result, *descriptions, *options, *observer, *lookahead;
    int style;
    if (!PyArg_ParseTuple(args, "O!O!O!OOi", &PyDict_Type, &result, &PyTuple_Type, &descriptions,
                          &PyDict_Type, &options, &observer, &lookahead, &style)) {
        return NULL;
    }
    Session *session = (Session *)type->tp_alloc(type, 0);
    if (!session) return NULL;
    session->result = Py_NewRef(result);
    session->descriptions = Py_NewRef(descriptions);
    session->options = Py_NewRef(options);
    session->observer = Py_XNewRef(or_null(observer));
    session->lookahead = Py_XNewRef(or_null(lookahead));

    Py_ssize_t count = PyTuple_GET_SIZE(descriptions);
    session->callbacks = PyMem_Calloc((size_t)count + 1, sizeof(Callback));
    int failed = !session->callbacks;
    if (failed) PyErr_NoMemory();
    else session->count = count;
    for (Py_ssize_t i = 0; i < count && !failed; i++) {
        failed = read_description(PyTuple_GET_ITEM(descriptions, i), style, &session->callbacks[i]);
    }
    if (failed) Py_CLEAR(session);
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
    if (session->options_read < PyDict_GET_SIZE(session->options)) {
        return PyErr_Format(PyExc_SystemError, "an option was not read: %R", session->options);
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
    .tp_doc = "Session(result, callbacks, options, observer, lookahead, style)",
    .tp_basicsize = sizeof(Session),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = session_new,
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
    if (module && PyModule_AddFunctions(module, shortcuts) < 0) Py_CLEAR(module);
    return module;
}
