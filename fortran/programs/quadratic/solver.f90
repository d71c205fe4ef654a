!> A reusable solver for strictly convex quadratic programs, by the dual active-set method of
!> Goldfarb and Idnani (1983):
!>
!>     minimize g'x + x'Hx/2   subject to   row_lower <= A x <= row_upper,  lower <= x <= upper.
!>
!>     call qp%prepare(n, max_rows, stat)            ! the only call that allocates
!>     call qp%set_hessian(h)                        ! or set_factor(l), where H = L L'
!>     call qp%set_rows(a, row_lower, row_upper)     ! or set_normals(transpose of a, ...)
!>     call qp%set_bounds(lower, upper)
!>     call qp%solve(g, warm=.true.)
!>     if (qp%status == status_optimal) ... qp%x, qp%row_multipliers(:m), qp%row_sides(:m)
!>
!> Each setter copies its data, which stand until it is called again; at first there are no rows
!> and no bounds. An absent limit is infinite, and equal limits make an equality. Rows may be
!> dependent, duplicated or zero. A warm solve after a change to g or to limits alone reuses the
!> factors, and so costs O(n^2).
module thalweg_qp_solver
    use thalweg_kinds, only: dp
    use thalweg_options, only: basic_options
    use thalweg_qp_constraints, only: at_lower, at_upper, inactive
    use thalweg_qp_dual_method, only: dual_method
    use thalweg_qp_model, only: qp_model
    use thalweg_status, only: status_running
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: at_lower, inactive, at_upper

    type, public :: qp_solver
        !> status_optimal, status_infeasible, status_nonconvex (H is not positive definite),
        !> status_iteration_limit, status_stopped or status_numerical_failure (NaN, overflow).
        integer :: status = status_running
        !> Constraints added and dropped in the last solve.
        integer :: iterations = 0
        !> The solution, which keeps its bounds exactly, and the objective there.
        real(dp), allocatable :: x(:)
        real(dp) :: value = 0
        !> g + H x = A' row_multipliers + bound_multipliers. So a multiplier is positive at a lower
        !> limit, negative at an upper one, and zero if its constraint is inactive.
        real(dp), allocatable :: row_multipliers(:), bound_multipliers(:)
        !> The active set, whose normals are independent: at_lower, inactive or at_upper. A warm
        !> solve starts from these, and the caller may change them first: any guess is safe.
        integer, allocatable :: row_sides(:), bound_sides(:)

        type(qp_model), private :: model
        type(dual_method), private :: method
        integer, private :: n = 0
        integer, allocatable, private :: guess(:)
        real(dp), allocatable, private :: curvature(:)
    contains
        procedure, non_overridable :: prepare, set_hessian, set_factor, set_rows, set_normals
        procedure, non_overridable :: set_row_limits, set_bounds, solve
    end type qp_solver

contains

    !> Make room for n variables and up to max_rows rows. stat is nonzero if memory ran out.
    subroutine prepare(self, n, max_rows, stat)
        class(qp_solver), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        call forget(self)
        self%n = n
        call self%model%prepare(n, max_rows, stat)
        if (stat == 0) call self%method%prepare(n, max_rows, stat)
        if (stat /= 0) return
        allocate (self%x(n), self%row_multipliers(max_rows), self%bound_multipliers(n), &
            self%curvature(n), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        allocate (self%row_sides(max_rows), self%bound_sides(n), self%guess(n + max_rows), &
            source=inactive, stat=stat)
    end subroutine prepare

    !> intent(out) frees every array and restores every default.
    subroutine forget(self)
        type(qp_solver), intent(out) :: self
        self%n = 0
    end subroutine forget

    !> Give H, n by n. Only its lower triangle is read.
    pure subroutine set_hessian(self, h)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: h(:, :)
        integer :: j

        do j = 1, self%n
            self%model%hessian%matrix(j:, j) = h(j:self%n, j)
            self%model%hessian%matrix(j, j:) = h(j:self%n, j)
        end do
        self%model%hessian%factored = .false.
        self%method%current = .false.
    end subroutine set_hessian

    !> Give H as L L', with L n by n. Only its lower triangle is read; its diagonal has any signs.
    pure subroutine set_factor(self, l)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: l(:, :)

        self%model%hessian%matrix(:, :) = l
        self%model%hessian%factored = .true.
        self%method%current = .false.
    end subroutine set_factor

    !> Give A, m by n, and its m limits. m is at most max_rows, and may be 0.
    pure subroutine set_rows(self, a, row_lower, row_upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: a(:, :), row_lower(:), row_upper(:)
        call set_normals(self, transpose(a), row_lower, row_upper)
    end subroutine set_rows

    !> The same from the transpose of A, n by m, which is the quicker to copy.
    pure subroutine set_normals(self, normals, row_lower, row_upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: normals(:, :), row_lower(:), row_upper(:)

        self%model%constraints%normals(:, :size(normals, 2)) = normals
        call self%model%constraints%survey_rows(size(normals, 2))
        call set_row_limits(self, row_lower, row_upper)
        self%method%current = .false.
    end subroutine set_normals

    !> Change the limits of the rows, and keep A.
    pure subroutine set_row_limits(self, row_lower, row_upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: row_lower(:), row_upper(:)

        self%model%constraints%lower(self%n + 1:self%n + size(row_lower)) = row_lower
        self%model%constraints%upper(self%n + 1:self%n + size(row_upper)) = row_upper
    end subroutine set_row_limits

    pure subroutine set_bounds(self, lower, upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: lower(:), upper(:)

        self%model%constraints%lower(:self%n) = lower
        self%model%constraints%upper(:self%n) = upper
        call self%model%constraints%survey_bounds()
    end subroutine set_bounds

    !> Solve for the linear term g. With warm, start from row_sides and bound_sides. The options
    !> are for a limit on iterations and an observer to poll; no iterate is reported.
    subroutine solve(self, g, warm, options)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in), contiguous :: g(:)
        logical, intent(in), optional :: warm
        type(basic_options), intent(in), optional :: options
        type(basic_options) :: settings
        logical :: from_guess
        integer :: n

        n = self%n
        if (present(options)) settings = options
        from_guess = .false.
        if (present(warm)) from_guess = warm
        self%method%iterations = 0
        if (from_guess) then
            self%guess(:n) = self%bound_sides
            self%guess(n + 1:) = self%row_sides
            call self%method%solve(self%model, g, settings, self%guess)
        else
            call self%method%solve(self%model, g, settings)
        end if

        self%status = self%method%status
        self%iterations = self%method%iterations
        call self%method%extract(self%model%constraints, self%x, self%bound_multipliers, &
            self%row_multipliers)
        self%bound_sides(:) = self%method%active%sides(:n)
        self%row_sides(:) = self%method%active%sides(n + 1:)
        call self%model%hessian%multiply(self%x, self%curvature)
        self%value = dot(n, self%x, g) + dot(n, self%x, self%curvature)/2
    end subroutine solve

end module thalweg_qp_solver
