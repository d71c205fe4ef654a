#ifndef THALWEG_THREAD_STATE_H
#define THALWEG_THREAD_STATE_H

/* Whether this is the thread that loaded the library, which is normally the program's first. */
int thalweg_is_first_thread(void);

/* A setting of this thread, or else of the first. It is 0 until it has been made. */
int thalweg_setting(int index);
void thalweg_set_setting(int index, int value);

#endif
