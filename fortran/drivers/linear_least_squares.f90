!> Linear least squares within bounds. A sparse problem goes to the Levenberg-Marquardt method,
!> which is iterative refinement here. If that is slow to find the active bounds, the interior-point
!> method finds them for it.
module thalweg_linear_least_squares
    use thalweg_bounded_linear, only: solve_bounded_linear
    use thalweg_bounds, only: box
    use thalweg_kinds, only: all_finite, dp, infinity
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome, &
        sparse_least_squares_outcome
    use thalweg_options, only: chosen
    use thalweg_outcome, only: solver_outcome
    use thalweg_qp_types, only: qp_options, qp_outcome, sparse_quadratic_program
    use thalweg_quadratic, only: require_size
    use thalweg_sparse_levenberg_marquardt, only: solve_sparse_fit
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_problem, only: sparse_residual_problem
    use thalweg_sparse_quadratic, only: solve_quadratic_program
    use thalweg_status, only: is_stall, status_invalid_input, status_iteration_limit, &
        status_out_of_memory, status_stopped
    implicit none
    private
    public :: solve_linear_least_squares

    !> solve_linear_least_squares(a, b, options, outcome [, lower, upper]) minimizes |A x - b|. Of
    !> the options, it reads max_iterations, gradient_tolerance and the observer.
    interface solve_linear_least_squares
        module procedure solve_dense, solve_sparse
    end interface solve_linear_least_squares

    type, extends(sparse_residual_problem) :: sparse_system
        type(sparse_matrix), pointer :: a => null()
        real(dp), pointer :: b(:) => null()
        logical :: lacks_memory = .false.
    contains
        procedure :: residuals, sparse_jacobian
    end type sparse_system

contains

    !> Of many solutions without bounds, this gives the shortest.
    subroutine solve_dense(a, b, options, outcome, lower, upper)
        real(dp), intent(in), contiguous :: a(:, :), b(:)
        type(least_squares_options), intent(in) :: options
        type(least_squares_outcome), intent(out) :: outcome
        real(dp), intent(in), optional :: lower(:), upper(:)
        type(box) :: bounds
        integer :: j

        do j = 1, size(a, 2)
            if (.not. all_finite(a(:, j))) call outcome%refuse("A holds a NaN or an infinity.")
        end do
        call check_data(size(a, 1), size(a, 2), b, lower, upper, bounds, outcome)
        if (outcome%running()) call solve_bounded_linear(a, b, bounds, options, outcome)
    end subroutine solve_dense

    subroutine solve_sparse(a, b, options, outcome, lower, upper)
        type(sparse_matrix), intent(in), target :: a
        real(dp), intent(in), contiguous, target :: b(:)
        type(least_squares_options), intent(in) :: options
        type(sparse_least_squares_outcome), intent(out) :: outcome
        real(dp), intent(in), optional :: lower(:), upper(:)
        ! About as many factorizations as the interior-point method will take.
        integer, parameter :: patience = 10
        type(sparse_system) :: problem
        type(least_squares_options) :: settings
        type(box) :: bounds
        real(dp), allocatable :: start(:)
        integer :: limit, spent, stat

        call a%check("A", .true., outcome)
        call check_data(a%rows, a%columns, b, lower, upper, bounds, outcome)
        if (.not. outcome%running()) return
        allocate (start(a%columns), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (problem%lower, source=bounds%lower, stat=stat)
        if (stat == 0) allocate (problem%upper, source=bounds%upper, stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        problem%a => a
        problem%b => b
        problem%m = a%rows
        problem%has_jacobian = .true.
        ! The model is exact, so it needs no trust region, and its minimum no final check.
        settings%basic_options = options%basic_options
        settings%gradient_tolerance = options%gradient_tolerance
        settings%refines = .true.
        settings%initial_radius = sqrt(huge(1.0_dp))
        limit = chosen(options%max_iterations, 1000)
        settings%max_iterations = merge(min(patience, limit), limit, bounds%bounded)
        call solve_sparse_fit(problem, start, settings, outcome)
        if (bounds%bounded .and. outcome%iterations < limit .and. &
            (outcome%status == status_iteration_limit .or. is_stall(outcome%status))) then
            spent = outcome%iterations
            settings%max_iterations = limit - spent
            call outcome%reopen()
            call find_active_bounds(a, b, bounds, options, start, outcome)
            if (outcome%running()) call solve_sparse_fit(problem, start, settings, outcome)
            outcome%iterations = outcome%iterations + spent
        end if
        if (problem%lacks_memory) call outcome%revise(status_out_of_memory)
    end subroutine solve_sparse

    subroutine check_data(m, n, b, lower, upper, bounds, outcome)
        integer, intent(in) :: m, n
        real(dp), intent(in), contiguous :: b(:)
        real(dp), intent(in), optional :: lower(:), upper(:)
        type(box), intent(inout) :: bounds
        class(solver_outcome), intent(inout) :: outcome
        real(dp), allocatable :: low(:), high(:)
        integer :: stat

        if (min(m, n) < 1) call outcome%refuse("A is empty.")
        call require_size("b", size(b), m, outcome)
        if (.not. all_finite(b)) call outcome%refuse("b holds a NaN or an infinity.")
        stat = 0
        if (present(lower)) allocate (low, source=lower, stat=stat)
        if (stat == 0 .and. present(upper)) allocate (high, source=upper, stat=stat)
        call outcome%check_allocation(stat)
        if (outcome%running()) call bounds%define(n, low, high, outcome)
    end subroutine check_data

    !> Any point will do for a start, even that of a failure.
    subroutine find_active_bounds(a, b, bounds, options, start, outcome)
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(in) :: b(:)
        type(box), intent(in) :: bounds
        type(least_squares_options), intent(in) :: options
        real(dp), intent(inout) :: start(:)
        class(solver_outcome), intent(inout) :: outcome
        type(sparse_quadratic_program) :: program
        type(qp_options) :: watched
        type(qp_outcome) :: guess
        integer :: stat

        call pose_sparse_program(a, b, bounds, program, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        watched%observer => options%observer
        call solve_quadratic_program(program, watched, guess)
        if (guess%status == status_stopped .or. guess%status >= status_invalid_input) then
            call outcome%finish(guess%status, trim(guess%message()))
        else
            start = guess%x(:size(start))
        end if
    end subroutine find_active_bounds

    !> Minimize r'r/2 subject to A x - r = b, which does not square A.
    subroutine pose_sparse_program(a, b, bounds, program, stat)
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(in) :: b(:)
        type(box), intent(in) :: bounds
        type(sparse_quadratic_program), intent(out) :: program
        integer, intent(out) :: stat
        integer :: i, k, m, n

        m = a%rows
        n = a%columns
        k = a%nonzeros()
        call program%hessian%create(n + m, n + m, m, stat)
        if (stat == 0) call program%rows%create(m, n + m, k + m, stat)
        if (stat == 0) allocate (program%gradient(n + m), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (program%lower(n + m), source=-infinity, stat=stat)
        if (stat == 0) allocate (program%upper(n + m), source=infinity, stat=stat)
        if (stat == 0) allocate (program%row_lower, program%row_upper, source=b, stat=stat)
        if (stat /= 0) return
        program%lower(:n) = bounds%lower
        program%upper(:n) = bounds%upper
        program%hessian%start(:n + 1) = 1
        program%hessian%value(:) = 1
        program%rows%start(:n + 1) = a%start(:n + 1)
        program%rows%index(:k) = a%index(:k)
        program%rows%value(:k) = a%value(:k)
        program%rows%value(k + 1:) = -1
        do i = 1, m
            program%hessian%start(n + i + 1) = i + 1
            program%hessian%index(i) = n + i
            program%rows%start(n + i + 1) = k + i + 1
            program%rows%index(k + i) = i
        end do
    end subroutine pose_sparse_program

    subroutine residuals(self, x, r)
        class(sparse_system), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)

        r = -self%b
        call self%a%add_product(x, r)
    end subroutine residuals

    subroutine sparse_jacobian(self, x, j)
        class(sparse_system), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
        integer :: stat

        if (allocated(j%start)) return
        call j%copy_of(self%a, stat)
        self%lacks_memory = stat /= 0
        self%stop_requested = stat /= 0
    end subroutine sparse_jacobian

end module thalweg_linear_least_squares
