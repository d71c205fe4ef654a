/* A session's options, by name. Python has checked their types. All of this needs the GIL, so an
 * entry reads them before thalweg_begin or after thalweg_end. */
#include "session.h"

int read_options(Session *session, PyObject *options)
{
    Py_ssize_t at = 0, count = PyDict_GET_SIZE(options);
    session->options = PyMem_New(Option, (size_t)count + 1);
    if (!session->options) return PyErr_NoMemory(), -1;
    PyObject *name, *value;
    while (session->option_count < count && PyDict_Next(options, &at, &name, &value)) {
        Py_ssize_t length = PyUnicode_GetLength(name);
        if (length < 0) return -1;
        Option option = {length, Py_NewRef(name), Py_NewRef(value), 0};
        session->options[session->option_count++] = option;
    }
    return 0;
}

void release_options(Session *session)
{
    for (Py_ssize_t i = 0; i < session->option_count; i++) {
        Py_DECREF(session->options[i].name);
        Py_DECREF(session->options[i].value);
    }
    PyMem_Free(session->options);
}

Option *find_option(Session *session, const char *name, int length)
{
    for (Option *option = session->options, *end = option + session->option_count; option < end;
         option++) {
        if (option->length != length || !is_named(option->name, name, length)) continue;
        option->was_read = 1;
        return option->value == Py_None ? NULL : option;
    }
    return NULL;
}

int thalweg_get_number(Session *session, const char *name, int length, double *number)
{
    Option *option = find_option(session, name, length);
    if (!option) return 0;
    *number = PyLong_Check(option->value) ? PyLong_AsDouble(option->value)
                                          : PyFloat_AsDouble(option->value);
    if (*number != -1 || !PyErr_Occurred()) return 1;
    keep_error(session);
    return 0;
}

/* The data of an option that is a contiguous array of doubles or a list of numbers, or null. */
const double *thalweg_get_array(Session *session, const char *name, int length, npy_intp *size)
{
    Option *option = find_option(session, name, length);
    if (!option) return NULL;
    if (!PyArray_Check(option->value)) {
        PyObject *vector = read_vector(option->value, NULL);
        if (!vector) return keep_error(session), NULL;
        Py_SETREF(option->value, vector);
    }
    PyArrayObject *array = (PyArrayObject *)option->value;
    if (!PyArray_Check(array) || PyArray_TYPE(array) != NPY_DOUBLE || !PyArray_ISCARRAY_RO(array)) {
        PyErr_SetString(PyExc_SystemError, "an array option is not contiguous float64");
        keep_error(session);
        return NULL;
    }
    *size = PyArray_SIZE(array);
    return PyArray_DATA(array);
}
