!> The sparse gradients of a nonlinear program's constraints: the user's, and coloured differences
!> for the rest. They form a matrix with a column for each constraint.
module thalweg_normals_source
    use thalweg_constrained_evaluator, only: constrained_evaluator
    use thalweg_kinds, only: all_finite, dp, int64
    use thalweg_nonlinear_program, only: sparse_constrained_problem
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_sparse_joining, only: append_columns, clear
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_problem, only: sparse_residual_problem
    use thalweg_sparse_source, only: sparse_source
    use thalweg_text, only: text
    implicit none
    private
    public :: check_shape

    !> The constraints, in the guise in which sparse_source takes differences of them.
    type, extends(sparse_residual_problem) :: constraints_as_residuals
        type(constrained_evaluator), pointer :: eval => null()
    contains
        procedure :: residuals
    end type constraints_as_residuals

    !> Give it the target attribute.
    type, public :: normals_source
        class(sparse_constrained_problem), pointer :: problem => null()
        logical, allocatable :: supplied(:)
        logical :: exact = .true.
        type(sparse_source) :: differences
        type(constraints_as_residuals), private :: guise
        type(residual_evaluator), private :: inner
        type(solver_options), private :: options
        type(solver_outcome), private :: outcome
        type(sparse_matrix), private :: given, turned
    contains
        procedure, non_overridable :: prepare, evaluate
    end type normals_source

contains

    !> Call this after the first evaluation, which may reveal the functions' precision.
    subroutine prepare(self, problem, eval, x)
        class(normals_source), intent(inout), target :: self
        class(sparse_constrained_problem), intent(inout), target :: problem
        type(constrained_evaluator), intent(inout), target :: eval
        real(dp), intent(in), contiguous :: x(:)
        integer :: stat

        self%problem => problem
        allocate (self%supplied(eval%m), source=.false., stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        if (allocated(problem%has_constraint_gradient)) then
            self%supplied(:) = problem%has_constraint_gradient
        end if
        self%exact = all(self%supplied)
        if (self%exact) return
        call choose_pattern(self, size(x), eval%outcome)
        if (.not. eval%outcome%running()) return
        allocate (self%guise%lower, source=eval%bounds%lower, stat=stat)
        if (stat == 0) allocate (self%guise%upper, source=eval%bounds%upper, stat=stat)
        if (stat == 0 .and. allocated(eval%steps)) allocate (self%options%difference_steps, &
            source=eval%steps, stat=stat)
        if (stat == 0 .and. allocated(eval%options%typical_x)) allocate (self%options%typical_x, &
            source=eval%options%typical_x, stat=stat)
        call self%outcome%check_allocation(stat)
        self%options%relative_steps = eval%relative_steps
        self%options%central_differences = eval%options%central_differences
        self%guise%eval => eval
        self%guise%m = eval%m
        self%guise%by_rows = .true.
        self%guise%precision = problem%precision
        self%guise%single = problem%single
        call self%inner%open(self%guise, x, self%options, self%outcome)
        if (self%outcome%running()) call self%differences%attach(self%guise, self%inner, x)
        if (.not. self%outcome%running()) then
            call eval%outcome%finish(self%outcome%status, trim(self%outcome%message()))
        else if (.not. allocated(eval%options%typical_x)) then
            ! A start near zero is often no more than a bound's margin.
            self%differences%typical(:) = max(self%differences%typical, 0.1_dp)
        end if
    end subroutine prepare

    !> The pattern of the rows that are not supplied.
    subroutine choose_pattern(self, n, outcome)
        type(normals_source), intent(inout) :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome
        integer :: i, j, m, stat

        m = size(self%supplied)
        associate (pattern => self%guise%pattern, given => self%problem%pattern)
            if (allocated(given%start)) then
                call check_shape(given, "the pattern", m, n, self%problem%by_rows, outcome)
                if (.not. outcome%running()) return
                if (self%problem%by_rows) call pattern%copy_of(given, stat)
                if (.not. self%problem%by_rows) call pattern%transpose_of(given, stat)
                do i = 1, merge(m, 0, stat == 0)
                    pattern%value(pattern%start(i):pattern%start(i + 1) - 1) = &
                        merge(0, 1, self%supplied(i))
                end do
                if (stat == 0) call pattern%tidy(stat)
            else
                stat = merge(1, 0, int(n, int64)*count(.not. self%supplied) >= huge(0))
                if (stat == 0) call pattern%create(n, m, n*count(.not. self%supplied), stat)
                do i = 1, merge(m, 0, stat == 0)
                    pattern%start(i + 1) = pattern%start(i) + merge(0, n, self%supplied(i))
                    do j = pattern%start(i), pattern%start(i + 1) - 1
                        pattern%index(j) = j - pattern%start(i) + 1
                        pattern%value(j) = 1
                    end do
                end do
            end if
        end associate
        call outcome%check_allocation(stat)
    end subroutine choose_pattern

    !> Refuse a matrix unless it is well formed, and m by n or, if `transposed`, n by m.
    pure subroutine check_shape(a, name, m, n, transposed, outcome)
        type(sparse_matrix), intent(in) :: a
        character(len=*), intent(in) :: name
        integer, intent(in) :: m, n
        logical, intent(in) :: transposed
        class(solver_outcome), intent(inout) :: outcome
        integer :: wanted(2)

        wanted = merge([n, m], [m, n], transposed)
        call a%check(name, .false., outcome)
        if (any([a%rows, a%columns] /= wanted)) call outcome%refuse("The shape of "//name// &
            " must be "//trim(text(wanted(1)))//" by "//trim(text(wanted(2)))//".")
    end subroutine check_shape

    subroutine residuals(self, x, r)
        class(constraints_as_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)

        call self%eval%constraint_values(x, r, difference=.true.)
        self%stop_requested = .not. self%eval%outcome%running()
    end subroutine residuals

    !> The normals at x. Differences need the constraints c there; without c their rows are empty
    !> or out of date. They are `usable` if they are finite, and the run has not ended.
    subroutine evaluate(self, eval, x, normals, usable, c)
        class(normals_source), intent(inout), target :: self
        type(constrained_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: normals
        logical, intent(out) :: usable
        real(dp), intent(in), contiguous, optional :: c(:)
        integer :: first, last, stat

        stat = 0
        if (any(self%supplied) .and. eval%outcome%running()) then
            eval%scratch(:) = x
            call self%problem%sparse_jacobian(eval%scratch, self%given)
            if (eval%end_call()) call check_shape(self%given, "the Jacobian", eval%m, size(x), &
                self%problem%by_rows, eval%outcome)
            if (eval%outcome%running() .and. .not. self%problem%by_rows) then
                call self%turned%transpose_of(self%given, stat)
            end if
        end if
        if (.not. self%exact .and. present(c) .and. eval%outcome%running()) then
            call self%differences%update(self%inner, x, c)
        end if
        usable = eval%outcome%running()
        if (.not. usable) return
        call clear(normals, size(x), stat)
        first = 1
        do last = 1, eval%m
            if (last < eval%m) then
                if (self%supplied(last + 1) .eqv. self%supplied(last)) cycle
            end if
            if (.not. self%supplied(last)) then
                call append_columns(normals, self%differences%rows%sparse_matrix, first, last, stat)
            else if (self%problem%by_rows) then
                call append_columns(normals, self%given, first, last, stat)
            else
                call append_columns(normals, self%turned, first, last, stat)
            end if
            first = last + 1
        end do
        call eval%outcome%check_allocation(stat)
        usable = stat == 0
        if (usable) usable = all_finite(normals%value(:normals%nonzeros()))
    end subroutine evaluate

end module thalweg_normals_source
