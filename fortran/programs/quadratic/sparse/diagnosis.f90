!> Why the interior-point method found no solution. Its iterates usually show that themselves, but
!> diverging ones may lose their accuracy first. Two linear programs that always have a solution
!> then supply the certificate, if there is one.
module thalweg_interior_diagnosis
    use thalweg_interior_model, only: interior_model
    use thalweg_interior_optimality, only: acceptable, candidate, proves_infeasible, &
        proves_no_minimum
    use thalweg_interior_point, only: solve_by_interior_point
    use thalweg_kinds, only: dp, infinity
    use thalweg_qp_types, only: qp_options, qp_outcome
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_status, only: status_infeasible, status_numerical_failure, status_out_of_memory, &
        status_stopped, status_unbounded
    use thalweg_vectors, only: largest_magnitude
    implicit none
    private
    public :: diagnose

    !> Minimize cost'x subject to limits on x and on the products of x with the normals.
    type :: auxiliary_program
        type(sparse_matrix) :: normals
        real(dp), allocatable :: cost(:), lower(:), upper(:)
    end type auxiliary_program

contains

    !> Revise an ending of unbounded or of numerical failure. If it is unbounded, `point` becomes
    !> feasible.
    subroutine diagnose(model, options, point, outcome)
        type(interior_model), intent(in) :: model
        type(qp_options), intent(in) :: options
        type(candidate), intent(inout) :: point
        type(qp_outcome), intent(inout) :: outcome
        type(auxiliary_program) :: program
        type(candidate) :: closest, ray
        real(dp), allocatable :: work(:)
        real(dp) :: size
        integer :: n, stat
        logical :: has_ray

        n = model%n
        has_ray = outcome%status == status_unbounded
        call outcome%reopen()
        allocate (work(2*n + model%m), stat=stat)
        if (stat == 0) call pose_least_violation(model, program, stat)
        call solve_auxiliary(program, options, stat, closest, outcome)
        if (.not. outcome%running()) return
        size = max(largest_magnitude(n, closest%x), model%distance_to_limits(), real(tiny(1.0), dp))
        if (proves_infeasible(model, closest%y(ubound(closest%x, 1) + 1:), size, work)) then
            call outcome%finish(status_infeasible)
        end if
        if (outcome%running() .and. .not. has_ray) then
            call pose_steepest_ray(model, program, stat)
            call solve_auxiliary(program, options, stat, ray, outcome)
            if (outcome%running()) has_ray = proves_no_minimum(model, ray%x, work)
        end if
        if (outcome%running() .and. has_ray) then
            point%x(:) = closest%x(:n)
            point%y(:) = 0
            call point%measure(model, size, 1.0_dp, work)
            if (point%primal_error <= acceptable) call outcome%finish(status_unbounded)
        end if
        call outcome%finish(status_numerical_failure)
    end subroutine diagnose

    !> Minimize the sum of the amounts by which the rows are raised and lowered.
    subroutine pose_least_violation(model, program, stat)
        type(interior_model), intent(in) :: model
        type(auxiliary_program), intent(out) :: program
        integer, intent(out) :: stat
        integer :: i, k, m, n, used

        n = model%n
        m = model%m
        call program%normals%create(n + 2*m, m, model%normals%nonzeros() + 2*m, stat)
        if (stat == 0) allocate (program%cost(n + 2*m), program%lower(n + 3*m), &
            program%upper(n + 3*m), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        associate (a => model%normals, wider => program%normals)
            do i = 1, m
                do k = a%start(i), a%start(i + 1) - 1
                    wider%index(k + 2*(i - 1)) = a%index(k)
                    wider%value(k + 2*(i - 1)) = a%value(k)
                end do
                used = a%start(i + 1) - 1 + 2*i
                wider%index(used - 1:used) = [n + i, n + m + i]
                wider%value(used - 1:used) = [1, -1]
                wider%start(i + 1) = used + 1
            end do
        end associate
        program%cost(n + 1:) = 1
        program%lower(:n) = model%lower(:n)
        program%upper(:n) = model%upper(:n)
        program%upper(n + 1:n + 2*m) = infinity
        program%lower(n + 2*m + 1:) = model%lower(n + 1:)
        program%upper(n + 2*m + 1:) = model%upper(n + 1:)
    end subroutine pose_least_violation

    !> Minimize the slope along a ray of at most unit length that meets no limit, and has P ray = 0.
    subroutine pose_steepest_ray(model, program, stat)
        type(interior_model), intent(in) :: model
        type(auxiliary_program), intent(out) :: program
        integer, intent(out) :: stat
        integer :: k, m, n

        n = model%n
        m = model%m
        k = model%normals%nonzeros()
        associate (a => model%normals, p => model%hessian, both => program%normals)
            call both%create(n, m + n, k + p%nonzeros(), stat)
            if (stat == 0) allocate (program%cost(n), program%lower(2*n + m), &
                program%upper(2*n + m), source=0.0_dp, stat=stat)
            if (stat /= 0) return
            both%start(:m) = a%start(:m)
            both%start(m + 1:) = p%start + k
            both%index(:k) = a%index(:k)
            both%value(:k) = a%value(:k)
            both%index(k + 1:) = p%index(:p%nonzeros())
            both%value(k + 1:) = p%value(:p%nonzeros())
        end associate
        program%cost(:) = model%gradient
        program%lower(:n + m) = merge(-infinity, 0.0_dp, model%lower == -infinity)
        program%upper(:n + m) = merge(infinity, 0.0_dp, model%upper == infinity)
        program%lower(:n) = max(program%lower(:n), -1.0_dp)
        program%upper(:n) = min(program%upper(:n), 1.0_dp)
    end subroutine pose_steepest_ray

    !> The best point found, whatever the ending: the certificates are tested anyway. `stat` is that
    !> of posing the program.
    subroutine solve_auxiliary(program, options, stat, best, outcome)
        type(auxiliary_program), intent(in) :: program
        type(qp_options), intent(in) :: options
        integer, value :: stat
        type(candidate), intent(out) :: best
        type(qp_outcome), intent(inout) :: outcome
        type(sparse_matrix) :: zero
        type(interior_model) :: model
        type(qp_options) :: cold
        type(qp_outcome) :: ending

        if (stat == 0) call zero%create(size(program%cost), size(program%cost), 0, stat)
        if (stat == 0) zero%start(:) = 1
        if (stat == 0) call model%build(zero, program%cost, program%normals, program%lower, &
            program%upper, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        cold%observer => options%observer
        if (options%max_iterations >= 0) then
            cold%max_iterations = options%max_iterations - outcome%iterations
        end if
        call solve_by_interior_point(model, cold, best, ending)
        outcome%iterations = outcome%iterations + ending%iterations
        if (ending%status == status_stopped .or. ending%status == status_out_of_memory) then
            call outcome%finish(ending%status)
        else
            call model%restore(best%x, best%y)
        end if
    end subroutine solve_auxiliary

end module thalweg_interior_diagnosis
