!> An entry's link to its Python session. Every entry has the same five steps:
!>     call link%open(session, options)    the observer, and the options that all solvers share
!>     call link%get("name", setting)      further options; an absent one is left as it is
!>     call link%begin()                   releases the GIL, if it can; then solve
!>     call link%finish(outcome)           takes it back, and puts the fields that all results share
!>     call link%put("name", field)        further fields
module thalweg_link
    use, intrinsic :: iso_c_binding, only: c_associated, c_f_pointer, c_intptr_t, c_null_ptr, c_ptr
    use, intrinsic :: iso_fortran_env, only: int64
    use thalweg_bridge, only: thalweg_begin, thalweg_call, thalweg_copies_x, thalweg_end, &
        thalweg_expect, thalweg_get_array, thalweg_get_number, thalweg_has_callback, &
        thalweg_interrupted, thalweg_is_observed, thalweg_looks_ahead, thalweg_no_memory, &
        thalweg_observe, thalweg_output_size, thalweg_put_array, thalweg_put_integer, &
        thalweg_put_real, thalweg_put_text
    use thalweg_kinds, only: dp
    use thalweg_observer, only: observer, progress
    use thalweg_options, only: basic_options, solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: function_problem
    implicit none
    private

    ! What a callback's call tells us; session.h has the same numbers.
    integer, parameter :: must_stop = -1, single_values = 1

    !> Give a link the target attribute: the options point to it as their observer.
    type, extends(observer), public :: python_link
        type(c_ptr) :: session = c_null_ptr
    contains
        procedure :: open, begin, finish, describe, observe, poll, check_allocation
        procedure :: is_interrupted, has_callback, output_size, evaluate, expect
        generic :: get => get_real, get_integer, get_logical, get_vector, get_integers, get_matrix
        generic :: put => put_real, put_integer, put_logical, put_text, put_vector, put_matrix, &
            put_integers, put_integer_matrix
        procedure, private :: get_real, get_integer, get_logical, get_vector, get_integers, &
            get_matrix, put_real, put_integer, put_logical, put_text, put_vector, put_matrix, &
            put_integers, put_integer_matrix
    end type python_link

contains

    !> The options' names in Python are those of the components.
    subroutine open(self, session, options)
        class(python_link), intent(inout), target :: self
        integer(int64), intent(in) :: session
        class(basic_options), intent(inout), optional :: options

        self%session = transfer(int(session, c_intptr_t), c_null_ptr)
        if (.not. present(options)) return
        options%observer => self
        self%attentive = thalweg_is_observed(self%session) /= 0
        call self%get("max_iterations", options%max_iterations)
        select type (options)
        class is (solver_options)
            call self%get("max_calls", options%max_calls)
            call self%get("max_evaluations", options%max_evaluations)
            call self%get("max_gradients", options%max_gradients)
            call self%get("max_hessians", options%max_hessians)
            call self%get("gradient_tolerance", options%gradient_tolerance)
            call self%get("step_tolerance", options%step_tolerance)
            call self%get("function_tolerance", options%function_tolerance)
            call self%get("false_convergence_tolerance", options%false_convergence_tolerance)
            call self%get("max_step", options%max_step)
            call self%get("initial_radius", options%initial_radius)
            call self%get("typical_x", options%typical_x)
            call self%get("classical", options%classical)
            call self%get("typical_f", options%typical_f)
            call self%get("central_differences", options%central_differences)
            call self%get("difference_steps", options%difference_steps)
            call self%get("relative_steps", options%relative_steps)
            call self%get("target", options%target)
            call self%get("max_optimality", options%max_optimality)
            call self%get("sufficient_decrease", options%sufficient_decrease)
            call self%get("curvature_condition", options%curvature_condition)
        end select
    end subroutine open

    !> Read the options that belong to a problem: its bounds and precision.
    subroutine describe(self, problem)
        class(python_link), intent(in) :: self
        class(function_problem), intent(inout) :: problem

        call self%get("lower", problem%lower)
        call self%get("upper", problem%upper)
        call self%get("precision", problem%precision)
        call self%get("noise", problem%noise)
        problem%protects_x = thalweg_copies_x(self%session) /= 0
        problem%looks_ahead = thalweg_looks_ahead(self%session) /= 0
    end subroutine describe

    subroutine begin(self)
        class(python_link), intent(in) :: self
        call thalweg_begin(self%session)
    end subroutine begin

    subroutine finish(self, outcome)
        class(python_link), intent(in) :: self
        class(solver_outcome), intent(in) :: outcome

        call thalweg_end(self%session)
        call self%put("message", outcome%message())
        call self%put("success", outcome%succeeded())
        call self%put("reason", outcome%status)
        call self%put("fun", outcome%value)
        if (allocated(outcome%x)) call self%put("x", outcome%x)
        call self%put("nit", outcome%iterations)
        call self%put("nfev", outcome%calls)
        if (outcome%noise > 0) call self%put("noise", outcome%noise)
    end subroutine finish

    subroutine observe(self, x, state)
        class(python_link), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(progress), intent(in) :: state

        self%stop_requested = thalweg_observe(self%session, size(x), x, state%iteration, &
            state%calls, state%value, state%optimality, state%violation) /= 0
    end subroutine observe

    subroutine poll(self)
        class(python_link), intent(inout) :: self
        if (thalweg_interrupted(self%session) /= 0) self%stop_requested = .true.
    end subroutine poll

    !> Whether an exception, such as Ctrl-C, is waiting to be raised.
    logical function is_interrupted(self)
        class(python_link), intent(in) :: self
        is_interrupted = thalweg_interrupted(self%session) /= 0
    end function is_interrupted

    !> Raise MemoryError, in place of any further call, if the stat= of an allocation is nonzero.
    subroutine check_allocation(self, stat)
        class(python_link), intent(in) :: self
        integer, intent(in) :: stat
        if (stat /= 0) call thalweg_no_memory(self%session)
    end subroutine check_allocation

    !> Callbacks are numbered from 0, in the order that Python gave them.
    logical function has_callback(self, index)
        class(python_link), intent(in) :: self
        integer, intent(in) :: index
        has_callback = thalweg_has_callback(self%session, index) /= 0
    end function has_callback

    !> How many values a Python callback returns at x, or -1 if it fails. If its next evaluation
    !> is at the same x, the values are reused, so that this call costs nothing.
    integer function output_size(self, index, x)
        class(python_link), intent(in) :: self
        integer, intent(in) :: index
        real(dp), intent(in), contiguous :: x(:)
        output_size = thalweg_output_size(self%session, index, size(x), x)
    end function output_size

    !> Call a callback for a rows-by-columns result. Failure asks the problem to stop, and float32
    !> values from callback 0, the function itself, put it in single precision.
    subroutine evaluate(self, problem, index, x, rows, columns, values)
        class(python_link), intent(in) :: self
        class(function_problem), intent(inout) :: problem
        integer, intent(in) :: index, rows, columns
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: values(rows, columns)

        select case (thalweg_call(self%session, index, size(x), x, rows, columns, values))
        case (must_stop)
            problem%stop_requested = .true.
        case (single_values)
            if (index == 0) call problem%use_single_precision()
        case default
        end select
    end subroutine evaluate

    subroutine expect(self, problem, x, moved)
        class(python_link), intent(in) :: self
        class(function_problem), intent(inout) :: problem
        real(dp), intent(in), contiguous :: x(:), moved(:)
        if (thalweg_expect(self%session, size(x), x, moved) /= 0) problem%stop_requested = .true.
    end subroutine expect

    subroutine get_real(self, name, setting)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        real(dp), intent(inout) :: setting
        real(dp) :: number
        if (thalweg_get_number(self%session, name, len(name), number) /= 0) setting = number
    end subroutine get_real

    !> A number beyond the range of an integer is taken as the end of that range.
    subroutine get_integer(self, name, setting)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        integer, intent(inout) :: setting
        real(dp), parameter :: largest = huge(0)
        real(dp) :: number

        number = setting
        call get_real(self, name, number)
        setting = int(max(-largest, min(largest, number)))
    end subroutine get_integer

    subroutine get_logical(self, name, setting)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        logical, intent(inout) :: setting
        real(dp) :: number
        if (thalweg_get_number(self%session, name, len(name), number) /= 0) setting = number /= 0
    end subroutine get_logical

    subroutine get_vector(self, name, setting)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        real(dp), allocatable, intent(inout) :: setting(:)
        real(dp), pointer :: given(:)
        type(c_ptr) :: address
        integer(c_intptr_t) :: elements
        integer :: stat

        address = thalweg_get_array(self%session, name, len(name), elements)
        if (.not. c_associated(address)) return
        call c_f_pointer(address, given, [elements])
        if (allocated(setting)) deallocate (setting)
        allocate (setting, source=given, stat=stat)
        call self%check_allocation(stat)
    end subroutine get_vector

    subroutine get_integers(self, name, setting)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        integer, allocatable, intent(out) :: setting(:)
        real(dp), allocatable :: numbers(:)
        integer :: stat

        call get_vector(self, name, numbers)
        if (.not. allocated(numbers)) return
        allocate (setting(size(numbers)), stat=stat)
        call self%check_allocation(stat)
        if (stat == 0) setting(:) = nint(numbers)
    end subroutine get_integers

    !> A matrix of so many rows, which Python gives by columns.
    subroutine get_matrix(self, name, rows, setting)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        integer, intent(in) :: rows
        real(dp), allocatable, intent(out) :: setting(:, :)
        real(dp), pointer :: given(:, :)
        type(c_ptr) :: address
        integer(c_intptr_t) :: elements
        integer :: stat

        address = thalweg_get_array(self%session, name, len(name), elements)
        if (.not. c_associated(address)) return
        call c_f_pointer(address, given, [int(rows, c_intptr_t), elements/rows])
        allocate (setting, source=given, stat=stat)
        call self%check_allocation(stat)
    end subroutine get_matrix

    subroutine put_real(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        real(dp), intent(in) :: field
        call thalweg_put_real(self%session, name, len(name), field)
    end subroutine put_real

    subroutine put_integer(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        integer, intent(in) :: field
        call thalweg_put_integer(self%session, name, len(name), field, 0)
    end subroutine put_integer

    subroutine put_logical(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        logical, intent(in) :: field
        call thalweg_put_integer(self%session, name, len(name), merge(1, 0, field), 1)
    end subroutine put_logical

    subroutine put_text(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name, field
        call thalweg_put_text(self%session, name, len(name), field, len_trim(field))
    end subroutine put_text

    subroutine put_vector(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        real(dp), intent(in), contiguous :: field(:)
        call thalweg_put_array(self%session, name, len(name), field, 1, shape(field, c_intptr_t), 0)
    end subroutine put_vector

    subroutine put_matrix(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        real(dp), intent(in), contiguous :: field(:, :)
        call thalweg_put_array(self%session, name, len(name), field, 2, shape(field, c_intptr_t), 0)
    end subroutine put_matrix

    subroutine put_integers(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        integer, intent(in), contiguous :: field(:)
        call thalweg_put_array(self%session, name, len(name), field, 1, shape(field, c_intptr_t), 1)
    end subroutine put_integers

    subroutine put_integer_matrix(self, name, field)
        class(python_link), intent(in) :: self
        character(len=*), intent(in) :: name
        integer, intent(in), contiguous :: field(:, :)
        call thalweg_put_array(self%session, name, len(name), field, 2, shape(field, c_intptr_t), 1)
    end subroutine put_integer_matrix

end module thalweg_link
