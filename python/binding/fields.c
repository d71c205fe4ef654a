/* Options and result fields, by name. Python has checked the options' types. All of this needs the
 * GIL, so an entry reads before thalweg_begin and writes after thalweg_end. */
#include "session.h"

#include <numpy/arrayscalars.h>

static int is_named(PyObject *key, const char *name, int length)
{
    return PyUnicode_GET_LENGTH(key) == length &&
           !memcmp(PyUnicode_DATA(key), name, (size_t)length);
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

/* A field's name as a string. Making and hashing one costs more than the rest of a put, so they are
 * kept, in a table far larger than the number of names. The GIL guards it. */
static PyObject *field_key(const char *name, int length)
{
    enum { SLOTS = 1024, PROBES = 8 };
    static PyObject *keys[SLOTS + PROBES];
    unsigned slot = (unsigned)((length * 31 + name[0]) * 31 + name[length - 1]) % SLOTS;
    PyObject **key = &keys[slot];
    for (; *key && key < &keys[slot + PROBES]; key++) {
        if (is_named(*key, name, length)) return Py_NewRef(*key);
    }
    Py_XSETREF(*key, PyUnicode_FromStringAndSize(name, length));
    if (*key) PyUnicode_InternInPlace(key);
    return Py_XNewRef(*key);
}

static void put(Session *session, const char *name, int length, PyObject *value)
{
    PyObject *key = value ? field_key(name, length) : NULL;
    if (!key || PyDict_SetItem(session->result, key, value) < 0) keep_error(session);
    Py_XDECREF(key);
    Py_XDECREF(value);
}

void thalweg_put_real(Session *session, const char *name, int length, double value)
{
    put(session, name, length, PyFloat_FromDouble(value));
}

/* The same as a NumPy scalar. */
void thalweg_put_scalar(Session *session, const char *name, int length, double value)
{
    PyObject *scalar = PyArrayScalar_New(Double);
    if (scalar) PyArrayScalar_ASSIGN(scalar, Double, value);
    put(session, name, length, scalar);
}

void thalweg_put_integer(Session *session, const char *name, int length, int value, int is_logical)
{
    put(session, name, length, is_logical ? PyBool_FromLong(value) : PyLong_FromLong(value));
}

void thalweg_put_text(Session *session, const char *name, int length, const char *text, int size)
{
    put(session, name, length, PyUnicode_DecodeLatin1(text, size, NULL));
}

/* A copy of a column-major array of doubles or ints. */
void thalweg_put_array(Session *session, const char *name, int length, const void *data, int rank,
                       const npy_intp *shape, int is_integer)
{
    PyArray_Descr *type = PyArray_DescrFromType(is_integer ? NPY_INT : NPY_DOUBLE);
    PyObject *array = PyArray_NewFromDescr(&PyArray_Type, type, rank, shape, NULL, NULL,
                                           NPY_ARRAY_F_CONTIGUOUS, NULL);
    size_t bytes = array ? (size_t)PyArray_NBYTES((PyArrayObject *)array) : 0;
    if (bytes) memcpy(PyArray_DATA((PyArrayObject *)array), data, bytes);
    put(session, name, length, array);
}
