!> Sparse convex quadratic programs: the checks, the choice of method, and the answer in the
!> caller's terms.
module thalweg_sparse_quadratic
    use thalweg_bounds, only: check_bounds
    use thalweg_interior_diagnosis, only: diagnose
    use thalweg_interior_model, only: interior_model
    use thalweg_interior_optimality, only: candidate
    use thalweg_interior_point, only: solve_by_interior_point
    use thalweg_kinds, only: all_finite, dp, infinity
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_types, only: qp_options, qp_outcome, sparse_quadratic_program
    use thalweg_quadratic, only: check_warm_start, is_excusable, require_size, solve_model, &
        take_limits
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_status, only: status_iteration_limit, status_nonconvex, status_numerical_failure, &
        status_unbounded
    use thalweg_vectors, only: dot, largest_magnitude
    implicit none
    private
    public :: solve_quadratic_program

    interface solve_quadratic_program
        module procedure solve_sparse_program
    end interface solve_quadratic_program

    !> The problem, checked: a symmetric Hessian, the rows as columns, and the limits of x and Ax.
    type :: tidy_program
        type(sparse_matrix) :: hessian, normals
        real(dp), allocatable :: gradient(:), lower(:), upper(:)
        real(dp) :: precision = 0
        logical :: asymmetric = .false.
    end type tidy_program

contains

    subroutine solve_sparse_program(problem, options, outcome)
        type(sparse_quadratic_program), intent(in) :: problem
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(out) :: outcome
        ! The active-set method decides what the other could not, if its matrices are this small.
        real(dp), parameter :: affordable = 4.0e6_dp
        type(tidy_program) :: tidy
        real(dp) :: dense_size

        call take_problem(problem, options, tidy, outcome)
        if (.not. outcome%running()) return
        dense_size = real(size(tidy%gradient), dp)*size(tidy%lower)
        if (options%make_definite .or. is_quicker_dense(tidy)) then
            call solve_densely(tidy, options, outcome)
        else
            call solve_sparsely(tidy, options, outcome)
            if (dense_size <= affordable .and. (outcome%status == status_nonconvex .or. &
                outcome%status == status_numerical_failure .or. &
                outcome%status == status_iteration_limit .and. options%max_iterations < 0)) then
                call solve_densely(tidy, options, outcome)
            end if
        end if
        outcome%asymmetric = tidy%asymmetric
    end subroutine solve_sparse_program

    pure logical function is_quicker_dense(tidy)
        type(tidy_program), intent(in) :: tidy
        ! The two methods are level at about this order, or else at this share of nonzeros.
        real(dp), parameter :: small = 100, crowded = 0.2_dp
        real(dp) :: n

        n = size(tidy%gradient)
        is_quicker_dense = n*size(tidy%lower) <= 2*small**2 .or. &
            tidy%hessian%nonzeros() + tidy%normals%nonzeros() > crowded*n*size(tidy%lower)
    end function is_quicker_dense

    subroutine take_problem(problem, options, tidy, outcome)
        type(sparse_quadratic_program), intent(in) :: problem
        type(qp_options), intent(in) :: options
        type(tidy_program), intent(out) :: tidy
        type(qp_outcome), intent(inout) :: outcome
        integer :: m, n, stat

        n = 0
        if (allocated(problem%gradient)) n = size(problem%gradient)
        m = problem%rows%rows
        if (n == 0) call outcome%refuse("gradient has no elements.")
        call problem%hessian%check("hessian", .true., outcome)
        if (m /= 0) call problem%rows%check("rows", .true., outcome)
        call require_size("A column of hessian", problem%hessian%rows, n, outcome)
        call require_size("A row of hessian", problem%hessian%columns, n, outcome)
        if (m /= 0) call require_size("A row of rows", problem%rows%columns, n, outcome)
        if (.not. outcome%running()) return
        if (.not. all_finite(problem%gradient)) then
            call outcome%refuse("gradient holds a NaN or an infinity.")
        end if
        call check_warm_start(options, n, m, outcome)

        allocate (tidy%gradient, source=problem%gradient, stat=stat)
        if (stat == 0) allocate (tidy%lower(n + m), source=-infinity, stat=stat)
        if (stat == 0) allocate (tidy%upper(n + m), source=infinity, stat=stat)
        if (stat == 0 .and. m == 0) call tidy%normals%create(n, 0, 0, stat)
        if (stat == 0 .and. m > 0) call tidy%normals%transpose_of(problem%rows, stat)
        if (stat == 0) call tidy%normals%tidy(stat)
        if (stat == 0) call take_symmetric_part(problem%hessian, tidy, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        tidy%precision = problem%precision
        call take_limits("lower", problem%lower, tidy%lower(:n), outcome)
        call take_limits("upper", problem%upper, tidy%upper(:n), outcome)
        call take_limits("row_lower", problem%row_lower, tidy%lower(n + 1:), outcome)
        call take_limits("row_upper", problem%row_upper, tidy%upper(n + 1:), outcome)
        call check_bounds(tidy%lower(:n), tidy%upper(:n), "variable", outcome)
        call check_bounds(tidy%lower(n + 1:), tidy%upper(n + 1:), "row", outcome)
    end subroutine take_problem

    subroutine take_symmetric_part(p, tidy, stat)
        type(sparse_matrix), intent(in) :: p
        type(tidy_program), intent(inout) :: tidy
        integer, intent(out) :: stat
        type(sparse_matrix) :: mirror
        real(dp), allocatable :: diagonal(:), given(:), mirrored(:)
        integer :: i, j, k, used

        call mirror%transpose_of(p, stat)
        if (stat == 0) call tidy%hessian%create(p%rows, p%rows, 2*p%nonzeros(), stat)
        if (stat == 0) allocate (diagonal(p%rows), given(p%rows), mirrored(p%rows), source=0.0_dp, &
            stat=stat)
        if (stat /= 0) return
        do j = 1, p%rows
            do k = p%start(j), p%start(j + 1) - 1
                if (p%index(k) == j) diagonal(j) = diagonal(j) + p%value(k)
            end do
        end do
        used = 0
        do j = 1, p%rows
            do k = p%start(j), p%start(j + 1) - 1
                given(p%index(k)) = given(p%index(k)) + p%value(k)
            end do
            do k = mirror%start(j), mirror%start(j + 1) - 1
                mirrored(mirror%index(k)) = mirrored(mirror%index(k)) + mirror%value(k)
            end do
            call gather(p%index(p%start(j):p%start(j + 1) - 1))
            call gather(mirror%index(mirror%start(j):mirror%start(j + 1) - 1))
            tidy%hessian%start(j + 1) = used + 1
        end do
    contains
        subroutine gather(rows)
            integer, intent(in) :: rows(:)

            do k = 1, size(rows)
                i = rows(k)
                if (given(i) /= mirrored(i)) tidy%asymmetric = tidy%asymmetric .or. &
                    .not. is_excusable(given(i), mirrored(i), diagonal(i)*diagonal(j))
                if (given(i) + mirrored(i) /= 0) then
                    used = used + 1
                    tidy%hessian%index(used) = i
                    tidy%hessian%value(used) = given(i)/2 + mirrored(i)/2
                end if
                given(i) = 0
                mirrored(i) = 0
            end do
        end subroutine gather
    end subroutine take_symmetric_part

    subroutine solve_densely(tidy, options, outcome)
        type(tidy_program), intent(in) :: tidy
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(out) :: outcome
        type(qp_model) :: model
        integer :: stat

        call model%prepare(size(tidy%gradient), tidy%normals%columns, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        model%precision = tidy%precision
        call tidy%hessian%to_dense(model%hessian%matrix)
        call tidy%normals%to_dense(model%constraints%normals)
        model%constraints%lower(:) = tidy%lower
        model%constraints%upper(:) = tidy%upper
        call solve_model(model, tidy%gradient, options, outcome)
    end subroutine solve_densely

    subroutine solve_sparsely(tidy, options, outcome)
        type(tidy_program), intent(in) :: tidy
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(out) :: outcome
        type(interior_model) :: model
        type(candidate) :: best
        integer :: n, stat

        n = size(tidy%gradient)
        outcome%interior = .true.
        call model%build(tidy%hessian, tidy%gradient, tidy%normals, tidy%lower, tidy%upper, stat)
        if (stat == 0) allocate (outcome%x(n), outcome%bound_multipliers(n), &
            outcome%row_multipliers(model%m), outcome%sides(n + model%m), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        call solve_by_interior_point(model, options, best, outcome)
        if (.not. allocated(best%x)) return
        if (outcome%status == status_unbounded .or. outcome%status == status_numerical_failure) then
            call diagnose(model, options, best, outcome)
        end if
        call model%restore(best%x, best%y)
        outcome%x(:) = max(tidy%lower(:n), min(tidy%upper(:n), best%x))
        outcome%bound_multipliers(:) = best%y(:n)
        outcome%row_multipliers(:) = best%y(n + 1:)
        call describe(tidy, best%y, outcome)
    end subroutine solve_sparsely

    !> The value and the errors at x, the multipliers of the fixed variables, and the active sides.
    subroutine describe(tidy, work, outcome)
        type(tidy_program), intent(in) :: tidy
        real(dp), intent(out) :: work(size(tidy%lower))
        type(qp_outcome), intent(inout) :: outcome
        integer :: n

        n = size(tidy%gradient)
        associate (x => outcome%x, bound => outcome%bound_multipliers, residual => work(:n), &
            rows => work(n + 1:))
            call tidy%hessian%transposed_product(x, residual)
            outcome%value = dot(n, x, tidy%gradient) + dot(n, x, residual)/2
            residual = -residual - tidy%gradient
            call tidy%normals%add_product(outcome%row_multipliers, residual)
            where (tidy%lower(:n) == tidy%upper(:n)) bound = -residual
            residual = residual + bound
            outcome%optimality = largest_magnitude(n, residual)
            call tidy%normals%transposed_product(x, rows)
            outcome%violation = max(0.0_dp, maxval(tidy%lower(n + 1:) - rows), &
                maxval(rows - tidy%upper(n + 1:)))
            outcome%sides(:n) = side_of(x, tidy%lower(:n), tidy%upper(:n), bound)
            outcome%sides(n + 1:) = side_of(rows, tidy%lower(n + 1:), tidy%upper(n + 1:), &
                outcome%row_multipliers)
        end associate
    end subroutine describe

    !> Without a polish every multiplier is nonzero, and the slack tells which are negligible.
    elemental integer function side_of(v, lower, upper, multiplier) result(side)
        real(dp), intent(in) :: v, lower, upper, multiplier

        side = 0
        if (multiplier > max(0.0_dp, v - lower)) side = -1
        if (-multiplier > max(0.0_dp, upper - v)) side = 1
    end function side_of

end module thalweg_sparse_quadratic
