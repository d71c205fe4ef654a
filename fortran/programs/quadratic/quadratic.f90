!> Convex quadratic programs. If the Hessian is safely positive definite, the answer is the free
!> minimum or else comes from the dual method. Proximal steps solve the rest, and any problem whose
!> first answer fails the check (Goldfarb and Idnani 1983; Rockafellar 1976).
module thalweg_quadratic
    use thalweg_bounds, only: check_bounds
    use thalweg_kinds, only: all_finite, dp, infinity
    use thalweg_outcome, only: solver_outcome
    use thalweg_qp_constraints, only: inactive
    use thalweg_qp_convexity, only: definite_shift
    use thalweg_qp_dual_method, only: dual_method
    use thalweg_qp_free_minimum, only: try_free_minimum
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_optimality, only: optimality_check
    use thalweg_qp_proximal, only: proximal_state, solve_by_proximal_steps
    use thalweg_qp_types, only: qp_options, qp_outcome, quadratic_program
    use thalweg_status, only: status_iteration_limit, status_optimal, status_out_of_memory, &
        status_running, status_stopped
    use thalweg_symmetric, only: symmetrize
    use thalweg_text, only: text
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: solve_quadratic_program, solve_model
    public :: check_warm_start, is_excusable, require_size, take_limits
    public :: allocate_answer, solve_directly, solve_with_constraints, take_matrices
    public :: take_symmetric_part, take_vectors, validate

    interface solve_quadratic_program
        module procedure solve_dense_program
    end interface solve_quadratic_program

    character(len=*), parameter :: not_finite = " holds a NaN or an infinity."

contains

    subroutine solve_dense_program(problem, options, outcome)
        type(quadratic_program), intent(in) :: problem
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(out) :: outcome
        type(qp_model) :: model

        call take_matrices(problem, model, outcome)
        if (outcome%running()) call take_vectors(problem, model, outcome)
        if (outcome%running()) call solve_model(model, problem%gradient, options, outcome)
    end subroutine solve_dense_program

    subroutine take_matrices(problem, model, outcome)
        type(quadratic_program), intent(in) :: problem
        type(qp_model), intent(out) :: model
        type(qp_outcome), intent(inout) :: outcome
        integer :: m, n, stat

        if (.not. (allocated(problem%hessian) .and. allocated(problem%gradient))) then
            call outcome%refuse("hessian and gradient must both be allocated.")
            return
        end if
        n = size(problem%gradient)
        m = 0
        if (allocated(problem%rows)) m = size(problem%rows, 1)
        if (n == 0) call outcome%refuse("gradient has no elements.")
        call require_size("A column of hessian", size(problem%hessian, 1), n, outcome)
        call require_size("A row of hessian", size(problem%hessian, 2), n, outcome)
        if (m > 0) call require_size("A row of rows", size(problem%rows, 2), n, outcome)
        if (.not. outcome%running()) return
        call model%prepare(n, m, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        model%precision = problem%precision
        model%hessian%matrix(:, :) = problem%hessian
        if (m > 0) model%constraints%normals(:, :) = transpose(problem%rows)
    end subroutine take_matrices

    pure subroutine take_vectors(problem, model, outcome)
        type(quadratic_program), intent(in) :: problem
        type(qp_model), intent(inout) :: model
        type(qp_outcome), intent(inout) :: outcome
        integer :: given

        associate (n => model%hessian%n, lower => model%constraints%lower, &
            upper => model%constraints%upper)
            given = 0
            if (allocated(problem%gradient)) given = size(problem%gradient)
            call require_size("gradient", given, n, outcome)
            lower = -infinity
            upper = infinity
            call take_limits("lower", problem%lower, lower(:n), outcome)
            call take_limits("upper", problem%upper, upper(:n), outcome)
            call take_limits("row_lower", problem%row_lower, lower(n + 1:), outcome)
            call take_limits("row_upper", problem%row_upper, upper(n + 1:), outcome)
        end associate
    end subroutine take_vectors

    !> The same, for an interface that has prepared a model and stored its matrices and limits in
    !> it.
    subroutine solve_model(model, g, options, outcome)
        type(qp_model), intent(inout) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(inout) :: outcome
        type(optimality_check) :: check
        real(dp), allocatable :: factor(:, :)
        integer :: m, n, stat
        logical :: definite

        n = model%hessian%n
        m = size(model%constraints%normals, 2)
        call model%constraints%survey_rows(m)
        call model%constraints%survey_bounds()
        call take_symmetric_part(n, model%hessian%matrix, outcome)
        call validate(model, g, options, outcome)
        if (.not. outcome%running()) return
        call check%prepare(n, m, stat)
        if (stat == 0) allocate (factor(n, n), stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) call allocate_answer(model, outcome)
        if (.not. outcome%running()) return

        call model%hessian%factorize(factor, definite)
        if (definite) call try_free_minimum(model, factor, g, check, outcome)
        if (outcome%succeeded()) then
            allocate (outcome%sides(n + m), source=inactive, stat=stat)
            if (stat /= 0) call outcome%revise(status_out_of_memory)
        else if (outcome%running()) then
            block
                type(dual_method) :: method
                type(proximal_state) :: proximal

                call solve_with_constraints(model, factor, definite, g, options, method, proximal, &
                    check, outcome)
                if (outcome%status == status_out_of_memory) return
                outcome%iterations = method%iterations
                call move_alloc(method%active%sides, outcome%sides)
            end block
        end if
    end subroutine solve_model

    pure subroutine allocate_answer(model, outcome)
        type(qp_model), intent(in) :: model
        type(qp_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (outcome%row_multipliers(model%constraints%rows), &
            outcome%bound_multipliers(model%hessian%n), outcome%x(model%hessian%n), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine allocate_answer

    !> `factor` is that of H, if H is `definite`.
    subroutine solve_with_constraints(model, factor, definite, g, options, method, proximal, &
        check, &
        outcome)
        type(qp_model), intent(inout) :: model
        real(dp), allocatable, intent(inout) :: factor(:, :)
        logical, intent(in) :: definite
        real(dp), intent(in) :: g(model%hessian%n)
        type(qp_options), intent(in) :: options
        type(dual_method), intent(inout) :: method
        type(proximal_state), intent(inout) :: proximal
        type(optimality_check), intent(inout) :: check
        type(qp_outcome), intent(inout) :: outcome
        integer :: stat

        call move_alloc(factor, method%active%triangle)
        call method%prepare(model%hessian%n, model%constraints%rows, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        method%current = definite
        if (definite) call method%active%form_basis(model%hessian)
        if (options%make_definite .and. .not. safely_definite(model, method)) then
            call add_definite_shift(model, g, method, outcome%shift)
        end if
        if (safely_definite(model, method)) then
            call solve_directly(model, g, options, method, check, outcome)
        end if
        if (outcome%running()) then
            call solve_by_proximal_steps(proximal, model, g, options, method, check, outcome)
        end if
        if (outcome%shift > 0) then
            outcome%value = outcome%value - outcome%shift*dot(size(g), outcome%x, outcome%x)/2
        end if
    end subroutine solve_with_constraints

    !> Any ending but a checked solution or a limit leaves the outcome running, for another try.
    subroutine solve_directly(model, g, options, method, check, outcome)
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(qp_options), intent(in) :: options
        type(dual_method), intent(inout) :: method
        type(optimality_check), intent(inout) :: check
        type(qp_outcome), intent(inout) :: outcome
        ! Refinement would be a large part of a small solve, and the check tells whether it is due.
        integer, parameter :: small_order = 32
        real(dp), parameter :: hardly_improvable = 1.0e-13_dp

        call method%solve_roughly(model, g, options%basic_options, options%sides)
        if (size(g) > small_order) call method%refine(model, g)
        call judge()
        if (method%status == status_running .and. &
            max(check%primal_error, check%dual_error) > hardly_improvable) then
            call method%refine(model, g)
            call judge()
        end if
        if (method%status == status_iteration_limit .or. method%status == status_stopped) then
            call outcome%finish(method%status)
        else if (check%passed()) then
            call outcome%finish(status_optimal)
        end if
    contains
        subroutine judge()
            call method%extract(model%constraints, outcome%x, outcome%bound_multipliers, &
                outcome%row_multipliers)
            call check%measure(model, g, method%active%spread, outcome)
        end subroutine judge
    end subroutine solve_directly

    !> Whether H has been factored and, scaled to a unit diagonal, has an inverse of modest size.
    pure logical function safely_definite(model, method) result(safe)
        type(qp_model), intent(in) :: model
        type(dual_method), intent(in) :: method
        ! Beyond this, the smallest curvature may be the rounding of a singular matrix.
        real(dp), parameter :: largest_inverse = 1.0e10_dp
        integer :: j

        safe = method%current
        do j = 1, model%hessian%n
            if (.not. safe) return
            safe = model%hessian%matrix(j, j)*method%active%spread(j)**2 <= largest_inverse
        end do
    end function safely_definite

    pure subroutine add_definite_shift(model, g, method, shift)
        type(qp_model), intent(inout) :: model
        real(dp), intent(in) :: g(:)
        type(dual_method), intent(inout) :: method
        real(dp), intent(out) :: shift
        integer :: j

        call definite_shift(model%hessian%matrix, maxval(abs(g)), method%active%triangle, shift)
        do j = 1, size(g)
            model%hessian%matrix(j, j) = model%hessian%matrix(j, j) + shift
        end do
        call method%factorize(model)
    end subroutine add_definite_shift

    !> Replace H by its symmetric part. An element that is not finite differs even from itself.
    pure subroutine take_symmetric_part(n, h, outcome)
        integer, intent(in) :: n
        real(dp), intent(inout) :: h(n, n)
        type(qp_outcome), intent(inout) :: outcome
        logical :: differs
        integer :: i, j

        differs = .false.
        do j = 1, n
            do i = j, n
                if (h(i, j) - h(j, i) == 0) cycle
                if (.not. all_finite([h(i, j), h(j, i)])) then
                    call outcome%refuse("hessian"//not_finite)
                    return
                end if
                if (.not. is_excusable(h(i, j), h(j, i), h(i, i)*h(j, j))) then
                    outcome%asymmetric = .true.
                end if
                differs = .true.
            end do
        end do
        if (differs) call symmetrize(h, either_triangle=.false.)
    end subroutine take_symmetric_part

    !> Whether rounding could explain the difference between an element and its mirror image.
    pure logical function is_excusable(element, mirrored, diagonal_product)
        real(dp), intent(in) :: element, mirrored, diagonal_product
        ! Differences in single precision give Hessians that are about this far from symmetric.
        real(dp), parameter :: excusable = 1.0e-3_dp

        is_excusable = abs(element - mirrored) <= &
            excusable*max(abs(element), sqrt(abs(diagonal_product)))
    end function is_excusable

    pure subroutine validate(model, g, options, outcome)
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(inout) :: outcome
        integer :: n

        n = size(g)
        associate (c => model%constraints)
            if (.not. all_finite(g)) call outcome%refuse("gradient"//not_finite)
            if (.not. all_finite(c%length)) call outcome%refuse("rows"//not_finite)
            call check_bounds(c%lower(:n), c%upper(:n), "variable", outcome)
            call check_bounds(c%lower(n + 1:), c%upper(n + 1:), "row", outcome)
            call check_warm_start(options, n, c%rows, outcome)
        end associate
    end subroutine validate

    pure subroutine check_warm_start(options, n, m, outcome)
        type(qp_options), intent(in) :: options
        integer, intent(in) :: n, m
        type(qp_outcome), intent(inout) :: outcome

        if (allocated(options%sides)) then
            call require_size("sides", size(options%sides), n + m, outcome)
        end if
        if (allocated(options%start)) then
            call require_size("start", size(options%start), n, outcome)
            if (.not. all_finite(options%start)) call outcome%refuse("start"//not_finite)
        end if
    end subroutine check_warm_start

    pure subroutine take_limits(name, given, limits, outcome)
        character(len=*), intent(in) :: name
        real(dp), allocatable, intent(in) :: given(:)
        real(dp), intent(inout) :: limits(:)
        class(solver_outcome), intent(inout) :: outcome

        if (.not. allocated(given)) return
        call require_size(name, size(given), size(limits), outcome)
        if (size(given) == size(limits)) limits = given
    end subroutine take_limits

    pure subroutine require_size(name, actual, needed, outcome)
        character(len=*), intent(in) :: name
        integer, intent(in) :: actual, needed
        class(solver_outcome), intent(inout) :: outcome

        if (actual == needed) return
        call outcome%refuse(name//" has "//trim(text(actual))//" elements, but needs "// &
            trim(text(needed))//".")
    end subroutine require_size

end module thalweg_quadratic
